//! The words of an invitation.

use std::fmt;
use std::str::FromStr;

use crate::members::Entropy;
use crate::wire::enrolment::Nameplate;

/// Of 11 bits each. The first is all but given away by the nameplate, which leaves 33 bits against
/// one guess.
const WORDS: usize = 4;

/// A code as it was drawn or typed.
#[derive(Clone)]
pub(crate) struct Code(String);

impl Code {
    /// BIP 39's English words are short, common and unlike each other.
    pub(super) fn draw(entropy: &mut Entropy) -> Self {
        let list = bip39::Language::English.word_list();
        let word = |_| list[usize::from(u16::from_be_bytes(entropy.draw())) % list.len()];
        Self(std::array::from_fn::<_, WORDS, _>(word).join("-"))
    }

    /// The letters and digits alone, in lower case. Full-width forms count as ASCII, since that is
    /// what a Japanese keyboard types.
    pub(super) fn secret(&self) -> String {
        let narrow = |c: char| match c {
            '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(c) - 0xfee0) as u8),
            _ => c,
        };
        let kept = self
            .0
            .chars()
            .map(narrow)
            .filter(char::is_ascii_alphanumeric);
        kept.map(|c| c.to_ascii_lowercase()).collect()
    }

    pub(super) fn nameplate(&self) -> Nameplate {
        let secret = self.secret();
        std::array::from_fn(|i| secret.as_bytes().get(i).copied().unwrap_or(0))
    }
}

impl FromStr for Code {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let code = Self(text.to_owned());
        match code.secret().is_empty() {
            true => Err("the code has no letters; type the words that `ukai invite` printed"),
            false => Ok(code),
        }
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
