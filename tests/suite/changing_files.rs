//! Inputs that change during a run, and outputs that cannot be completed.
