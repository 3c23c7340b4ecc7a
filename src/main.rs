//! The `ukai` command.

fn main() {}
