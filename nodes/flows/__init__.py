"""The flows of Deng, Hong, Anderson and Shi, "Network Flows that Solve Sylvester Matrix Equations"."""
