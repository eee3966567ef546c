"""A verdict is on the model that the files describe, or there is none."""

import os
import shlex
import shutil
import subprocess
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.signal
from test_subsystems import MEMORY, edit, save, shard_of

import sylvnet
from support import cli, shared
from sylvnet.files.system import read_system

LAG = {"A": -1.0, "B": 1.0, "C": 1.0, "InputName": "u", "OutputName": "y"}
CHAIN = {"A": [[-1.0, 0], [1, -2]], "B": [[1.0], [0]], "C": [[0.0, 1]]}


def gain(value, inputs="y", outputs="u"):
    return {"D": value, "InputName": inputs, "OutputName": outputs}


def verdict(*arguments):
    return cli("stability", *arguments, *MEMORY)


def refusal(*arguments):
    done = verdict(*arguments)
    assert done.returncode == 2, done
    return done.stderr


@pytest.mark.parametrize(
    ("files", "code", "words"),
    [
        ("delay_plant.mat delay_gain.npz", 2, "sys.InputDelay in"),
        ("octave_plant.mat octave_gain.mat octave_sumblk.mat", 0, "input 'r' left open"),
        ("other.npz names_snake.mat", 5, "'v_q_ref' left open"),
        ("other.npz linmod_paths.mat", 5, "'v_q_ref' left open"),
        ("other.npz xl_labelled.xlsx", 5, "'v_q_ref' left open"),
        ("other.npz xl_namesheets.xlsx", 5, "'v_q_ref' left open"),
        ("plain_spring.xlsx other.npz", 0, "Open for lack of a name: 1 input of"),
        ("workspace_dt_outer.mat", 0, "also holds dt, which is left out"),
        ("dslin.mat --allow-marginal 1", 0, "marginal"),
        ("structarray.mat other.npz", 5, "2 cases"),
        ("ops3d.mat other.npz", 5, "2 cases"),
    ],
)
def test_sample_files(monkeypatch, files, code, words):
    monkeypatch.chdir(shared("subsystem_files"))
    done = verdict(*files.split())
    assert (done.returncode, words in done.stdout + done.stderr) == (code, True), done


@pytest.mark.parametrize(
    "delay",
    [
        {"InputDelay": 1},
        {"OutputDelay": [0.5]},
        {"InternalDelay": 1e-9},
        {"ioDelayMatrix": 2},
        {"input_delay": np.array([0, [0, 1]], object)},
        {"Delay": {"Input": 0, "Internal": 1}},
        {"lti": {"Td": 1}},
    ],
)
def test_every_kind_of_delay_is_refused(here, delay):
    for variables in (LAG | delay, {"sys": LAG | delay}, gain(2, "u", "y") | delay):
        scipy.io.savemat("plant.mat", variables)
        assert "is a time delay" in refusal("plant.mat", *save(law=gain(-5)))


def test_a_delay_outside_the_struct_or_on_an_object_is_refused(here):
    scipy.io.savemat("plant.mat", {"sys": LAG, "InputDelay": 1})
    assert "is a time delay" in refusal("plant.mat", *save(law=gain(-5)))
    with pytest.raises(sylvnet.InputError, match="is a time delay"):
        sylvnet.check_stability([SimpleNamespace(**LAG, InputDelay=1)])


def test_delays_of_zero_are_none_and_a_alone_leaves_one_with_a_note(here):
    assert verdict(*save(a=LAG | {"InputDelay": 0, "InternalDelay": []}, b=gain(-5))).returncode == 0
    (late,) = save(late=LAG | {"InternalDelay": 1})
    assert "is a time delay" in cli("reduce", late, "--order", 1).stderr
    assert "also holds InternalDelay, which is left out" in verdict(refusal(late).split()[-1].rstrip(".")).stderr


def test_models_in_other_units_of_time_are_converted(here):
    """A lag of a minute is short enough for a growth of 0.1 a minute, and not for 0.1 a second."""
    law = LAG | {"C": -2.0, "InputName": "y", "OutputName": "u", "TimeUnit": "minutes"}
    plant = LAG | {"A": 0.1}
    assert verdict(*save(plant=plant, law=law), "--out", "X.npz").returncode == 5
    assert cli("verify", "plant.npz", "law.npz", "X.npz").returncode == 5
    cli("split", "plant.npz", "law.npz", "--job", "stability", "--out", "job")
    assert cli("shard", "job/node-1", "--model", "law.npz", "--replace").returncode == 0
    assert shard_of("job/node-1")["A"].item() == pytest.approx(-1 / 60)
    edit("job/node-1", 'time_unit = "seconds"', "")
    assert "counts time in minutes" in cli("shard", "job/node-1", "--model", "law.npz", "--replace").stderr
    assert verdict(*save(plant=plant | {"TimeUnit": "minutes"}, law=law), "--margin", 0.4).returncode == 0
    assert verdict(*save(a=LAG | {"A": 0.5, "Ts": 6}, b=law | {"A": 0, "C": 0, "Ts": 0.1})).returncode == 0
    assert "no unit of time" in refusal(*save(a=plant, b=law | {"TimeUnit": "fortnights"}))
    assert "chgTimeUnit" in refusal(*save(a=plant, b=law | {"TimeUnit": "months"}))
    cli("reduce", "law.npz", "--order", 1, "--out", "small.mat", *MEMORY)
    assert read_system("small.mat").model.time_unit == "minutes"


@pytest.mark.parametrize(
    ("wanted", "given"),
    [("U", "u"), ("v_d", "v d"), ("u[1]", "u(1)"), ("plant/u", "u"), ("u", "law.u"), ("plant/u", "law/U")],
)
def test_a_misspelt_input_is_refused_unless_it_is_external(here, wanted, given):
    files = save(plant=LAG | {"InputName": wanted}, law=gain(5, outputs=given))
    message = refusal(*files)
    assert f"input {wanted!r} of plant.npz, and nothing uses the output {given!r} of law.npz" in message
    flags = shlex.split(message.partition("pass ")[2].partition(", or set")[0])
    assert verdict(*files, *flags, "--json").json["open_inputs"] == [wanted]


def test_a_verdict_names_its_open_inputs_everywhere(daemons, here):
    files = save(
        plant=LAG | {"B": [[1, 1, 1]], "InputName": ["u", "bus1.v", "a,b"]}, law=gain([[-1], [1]], "y", ["u", "bus2.v"])
    )
    sentence = "below 0. That is with the inputs 'bus1.v', 'a,b' left open"
    assert sentence in verdict(*files, "--out", "X.npz", "--report", "run.html").stdout
    assert sentence.replace("'", "&#x27;") in (here / "run.html").read_text()
    assert "'a,b' left open" in cli("verify", *files, "X.npz").stdout
    assert "No output feeds 'a,b' of plant.npz" in refusal(*files, "--external", "bus1.v")
    assert "Did you mean 'bus1.v'?" in refusal(*files, "--external", "bus1_v")
    assert "an output of that name feeds it" in refusal(*files, "--external", "u")
    assert "is for subsystems" in refusal("plant.npz", "--external", "u")
    assert "Without a name, 1 input of" in refusal(*save(a=CHAIN, b=LAG), "--external", "u")

    cli("split", *files, "--job", "stability", "--external", 'bus1.v,"a,b"', "--out", daemons.root)
    for name in ("coordinator", "node-0", "node-1"):
        daemons.run(name, [*daemons.launcher(name), name.partition("-")[0], daemons.root / name])
    assert daemons.wait() == {0}
    assert all(sentence in cli("status", daemons.root / name).stdout for name in daemons.processes)
    edit(daemons.root / "node-1", '"u",\n    "bus2.v"', '"A B",\n    "bus2.v"')
    assert "No output feeds 'u'" in cli("check", daemons.root / "node-1").stderr


def test_external_in_python():
    models = [SimpleNamespace(**LAG | {"InputName": "U"}), SimpleNamespace(A=None, **gain(5))]
    assert sylvnet.check_stability(models, external="U", backend="memory").open_inputs == ("U",)
    for external in (None, []):
        with pytest.raises(sylvnet.InputError, match="spell them alike"):
            sylvnet.check_stability(models, external=external)


def workbook(name, **sheets):
    with pd.ExcelWriter(name) as book:
        for title, value in sheets.items():
            is_labelled = isinstance(value, pd.DataFrame)
            pd.DataFrame(value).to_excel(book, sheet_name=title, header=is_labelled, index=is_labelled)
    return name


def test_shard_takes_b_in_the_order_of_the_names_however_they_are_stored(here):
    plant = {"A": [[-1.0]], "B": [[1.0, 2]], "C": [[3.0]], "D": [[4.0, 5]]}
    cli(
        "split",
        *save(a=plant | {"InputName": ["r", "u"], "OutputName": "y"}, b=gain(1)),
        "--job",
        "stability",
        "--out",
        "job",
    )
    cells = np.array(["u", "r"], object)
    scipy.io.savemat("snake.mat", plant | {"input_names": cells, "output_names": "y"})
    scipy.io.savemat("short.mat", plant | {"inputs": cells, "outputs": "y"})
    paths = {"InputName": "top/" + cells, "OutputName": "top/y", "OperPoint": {"t": 0}}
    scipy.io.savemat("linmod.mat", {"sys": plant | paths})
    tables = {"B": pd.DataFrame(plant["B"], ["x"], cells), "C": pd.DataFrame(plant["C"], ["y"], ["x"])}
    tables["D"] = pd.DataFrame([[5, 4]], ["y"], ["r", "u"])
    for name in (
        "snake.mat",
        "short.mat",
        "linmod.mat",
        workbook("labels.xlsx", **plant | tables),
        workbook("sheets.xlsx", **plant, InputName=cells, OutputName=["y"]),
        workbook("pandas.xlsx", **plant, InputName=pd.DataFrame(cells), OutputName=["y"]),
    ):
        assert cli("shard", "job/node-0", "--model", name, "--replace").returncode == 0
        assert [shard_of("job/node-0")[letter].tolist() for letter in "BD"] == [[[2, 1]], [[5, 4]]], name
    unnamed = cli("shard", "job/node-0", "--model", *save(unnamed=plant), "--replace")
    assert "no names for its inputs, so they are taken in this order: 'r', 'u'" in unnamed.stderr
    # A model that uses the whole path is still joined by it.
    assert "'r' left open" in verdict("linmod.mat", *save(law=gain(1, "top/y", "top/u"))).stdout


def test_a_file_of_transposes_is_refused(here):
    transposes = {name: np.transpose(matrix) for name, matrix in CHAIN.items()}
    for name, matrices in (
        ("right.h5", CHAIN),
        ("h5write.h5", transposes),
        ("square.h5", dict.fromkeys("ABC", -np.eye(2))),
    ):
        with h5py.File(name, "w") as file:
            file.update(matrices | {"InputName": "u", "OutputName": "y"} if name != "square.h5" else matrices)
    (law,) = save(law=gain(10))
    assert verdict("right.h5", law).returncode == 5
    assert "h5write transposes every matrix" in refusal("h5write.h5", law)
    assert "h5write transposes every matrix" in cli("gramian", "h5write.h5", "h5write.h5").stderr
    assert "it holds transposes" in read_system("square.h5").model.notes[0]
    for c in (transposes["C"], np.eye(2)):
        assert "A may be transposed too" in refusal(*save(plant=transposes | {"C": c}), law)


@pytest.mark.parametrize("b", [[[0], [1.5]], [[0], [1]], [[0, 1], [1.5, 2.5], [0.5, 0.5]]])
def test_a_workbooks_b_keeps_its_first_row(here, b):
    name = workbook("model.xlsx", A=-np.eye(len(b)), B=b, C=np.transpose(b))
    system = read_system(name)
    assert (system.b.tolist(), system.c.T.tolist()) == (b, b)
    assert len(b) > 2 or sylvnet.read_matrix(f"{name}:B").tolist() == b


@pytest.mark.parametrize("layout", ["binNormal", "binTrans"])
def test_dymolas_layout(here, layout):
    whole, names = np.array([[-1.0, 0, 1], [1, -2, 0], [0, 1, 0]]), ["x1", "x2", "u ", "y "]
    if layout == "binTrans":
        whole, names = whole.T, ["".join(letters) for letters in zip(*names, strict=True)]
    stored = {"Aclass": ["AlinearSystem", "1.0", "", layout], "nx": 2, "xuyName": names, "ABCD": whole}
    scipy.io.savemat("dslin.mat", stored, format="4")
    assert [verdict("dslin.mat", *save(law=gain(k))).returncode for k in (1, 10)] == [0, 5]
    assert sylvnet.read_matrix("dslin.mat:A").tolist() == CHAIN["A"]


def test_a_workspaces_own_variables_are_left_out_but_attributes_count(here):
    scipy.io.savemat("space.mat", {"sys": CHAIN, "dt": 1e-3, "Ts": [1, 2], "e": [1, 2, 3]})
    model = read_system("space.mat").model
    assert (model.dt, model.e) == (0, None)
    assert "also holds e and dt and Ts" in model.notes[0]
    with h5py.File("groups.h5", "w") as file:
        file.attrs["dt"] = 0.1
        file.create_group("sys").update(CHAIN)
    assert read_system("groups.h5").model.dt == 0.1


def test_marks_that_are_no_sampling_times(here):
    for time in (0, 0.1):
        assert verdict(*save(a=LAG | {"A": -0.5, "Ts": time}, b=gain(0.1) | {"Ts": -2})).returncode == 0
    assert "mark of a static gain" in refusal(*save(a=LAG | {"Ts": -2}))
    scipy.io.savemat("true.mat", {"sys": LAG | {"dt": True}})
    scipy.io.savemat("one.mat", LAG | {"dt": np.uint8(1)})
    files = *save(true=LAG | {"dt": True}, none=LAG | {"dt": None}), "true.mat", "one.mat"
    files += (workbook("true.xlsx", A=[[0.5]], dt=[[True]]),)
    assert [read_system(name).model.dt for name in files] == [-1, 0, -1, 1, -1]
    assert "is continuous-time" in refusal("none.npz", "--discrete")
    with pytest.raises(sylvnet.InputError, match="is continuous-time"):
        sylvnet.check_stability(scipy.signal.StateSpace(0.5, 1, 1, 0), discrete=True)
    assert sylvnet.reduce(scipy.signal.dlti(0.5, 1, 1, 0), order=1, backend="memory").dt is True


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_time_and_delays_as_octave_saves_them(here):
    forms = ("text", "binary", "hdf5", "v7")
    script = 's.A = 0.5; s.Ts = true; s.TimeUnit = "minutes"; t = s; t.InputDelay = {0, 2};'
    script += "".join(f"save -{form} {form} s t;" for form in forms)
    subprocess.run(["octave", "--no-gui", "--norc", "--eval", script], check=True, capture_output=True, timeout=90)
    for form in forms:
        model = read_system(f"{form}:s").model
        assert (model.dt, model.time_unit) == (-1, "minutes"), form
        with pytest.raises(sylvnet.InputError, match="InputDelay"):
            read_system(f"{form}:t")


def test_a_file_whose_name_is_no_text(here):
    plant, law = save(plant=LAG, law=gain(-1))
    os.rename(plant, odd := os.fsdecode(b"pl\xe4nt.npz"))
    assert verdict(odd, law, "--json", "--report", "run.html").json["verdict"] == "stable"
