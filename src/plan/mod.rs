//! Sizing a sketch, and the experiments behind it.
