"""pandapower nets, read into the admittances that `runpp` solves. `screening` alone needs no pandapower."""
