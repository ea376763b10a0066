"""The model's ingredients in plain NumPy: used for set-up tables and by the simulator."""
