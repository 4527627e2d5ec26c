"""Setting rows aside: gross errors, and extreme values that would spoil the kernel."""
