//! Epochs, segments, reports and metrics.
