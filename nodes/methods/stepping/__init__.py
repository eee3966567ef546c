"""Methods in which every node carries all of X: time steps and conjugate gradients."""
