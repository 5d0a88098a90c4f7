//! The client for the Thrift service of `simple_switch`.
