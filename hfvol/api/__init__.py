"""The public functions and classes, which `hfvol` exports."""
