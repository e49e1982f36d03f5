"""The general controller: the application of the toolchain that serves any `Ocp`."""
