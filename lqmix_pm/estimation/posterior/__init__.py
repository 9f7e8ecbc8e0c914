"""Work on a posterior's draws that needs no PyMC."""
