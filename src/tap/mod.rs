//! The software measuring point.
