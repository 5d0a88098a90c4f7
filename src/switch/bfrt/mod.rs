//! The BF Runtime client, for Tofino.
