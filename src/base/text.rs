//! Text as people save it.

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};

/// Reads UTF-8 or UTF-16, and gives it with no byte order mark and with `\n` for each line ending.
pub(crate) fn decode_text(bytes: &[u8]) -> Option<String> {
    // Without a mark, UTF-16 shows by the zero half of its first character, which in every format
    // read here is ASCII.
    let unmarked = match bytes {
        [1..=0x7f, 0, ..] => UTF_16LE,
        [0, 1..=0x7f, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (text, _, is_malformed) = unmarked.decode(bytes);
    // A file that was saved twice over may have a second mark.
    let text = text.trim_start_matches('\u{feff}');
    (!is_malformed && !text.contains('\0')).then(|| text.replace("\r\n", "\n").replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_reads_alike() {
        let clean = "name = \"迂回\"\nport = 1\n";
        for mark in ["", "\u{feff}"] {
            for ending in ["\n", "\r\n", "\r"] {
                let text = format!("{mark}{}", clean.replace('\n', ending));
                let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [little, big, text.into_bytes()] {
                    assert_eq!(decode_text(&bytes).as_deref(), Some(clean));
                }
            }
        }
    }

    #[test]
    fn binary_is_not_text() {
        for bytes in [&b"\xff\xfea"[..], b"ab\xc3", b"ab\0c", b"\xff\xfe\x00\xd8"] {
            assert_eq!(decode_text(bytes), None);
        }
    }
}
