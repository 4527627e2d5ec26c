"""What `fit` looks for before the local GPs: gross errors, warps, rotations, cycles and trends."""
