//! The files that `ukai up` reads.

use super::{key_file, text, up};

/// A key file in any encoding. A key that is read is written as a file that gives the same key.
pub fn key_file(bytes: &[u8]) {
    if let Some(Ok(key)) = text::decode(bytes).map(|text| key_file::parse(&text)) {
        assert_eq!(key_file::parse(&key_file::format(&key)), Ok(key));
    }
}

/// A configuration file, and through it the value of every flag. A flaw is on a line that exists.
pub fn config_file(bytes: &[u8]) {
    if let Some(text) = text::decode(bytes)
        && let Err((line, _)) = up::config_file::parse(&text)
    {
        assert!((1..=text.split('\n').count()).contains(&line));
    }
}
