"""Two owners' model files, and the flags of their cards."""

import numpy as np

PLANT = {
    "A": [[-1, 0], [1, -2]],
    "B": [[1, 5], [0, 7]],
    "C": [[1, 0], [0, 3]],
    "InputName": ["u", "setpoint"],
    "OutputName": ["y", "temperature"],
}
PLANT_FLAGS = ["--model", "plant.npz", "--external", "setpoint", "--withhold", "temperature"]


def law(gain, **more):
    """With the plant, the worst eigenvalue is √gain − 1."""
    return {"A": [[-1]], "B": [[1]], "C": [[gain]], "InputName": ["y"], "OutputName": ["u"]} | more


def two_owners_and_a_helper(gain=0.25):
    """Saves their files in the working folder."""
    np.savez("plant.npz", **PLANT)
    np.savez("law.npz", **law(gain))
    return {"north": PLANT_FLAGS, "south": ["--model", "law.npz"], "helper": []}
