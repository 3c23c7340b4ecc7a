//! Making keys.

use crate::{stdout, ukai};

fn keygen() -> String {
    stdout(ukai(&["keygen"]).output().unwrap())
}

#[test]
fn each_key_is_new() {
    let key = keygen();
    assert!(key.len() == 65 && key.trim_end().bytes().all(|byte| byte.is_ascii_hexdigit()));
    assert_ne!(key, keygen());
}
