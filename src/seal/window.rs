//! Which of a sender's datagrams have been seen.
//!
//! A sender counts what it sends to all its neighbours together, so one of them may see any
//! fraction of the counts. The window thus spans a number of arrivals, not a range of counts: it is
//! a bitmap that keeps only the words in which something has arrived.

use std::collections::VecDeque;

/// A datagram may be overtaken by 63 others at the least, and by 4,032 if their counts are dense.
const WORDS: usize = 64;
const BITS: u64 = u64::BITS as u64;

#[derive(Debug, Default)]
pub(crate) struct Window {
    /// Every count below this is refused.
    floor: u64,
    /// Each word's place and bits, ascending.
    words: VecDeque<(u64, u64)>,
}

impl Window {
    pub fn starting_at(floor: u64) -> Self {
        let words = VecDeque::new();
        Self { floor, words }
    }

    pub fn is_new(&self, count: u64) -> bool {
        let is_set = |index: usize| self.words[index].1 & bit(count) != 0;
        count >= self.floor && !self.find(count).is_ok_and(is_set)
    }

    pub fn insert(&mut self, count: u64) {
        match self.find(count) {
            Ok(index) => self.words[index].1 |= bit(count),
            Err(index) => self.words.insert(index, (count / BITS, bit(count))),
        }
        if self.words.len() > WORDS
            && let Some((place, _)) = self.words.pop_front()
        {
            self.floor = self.floor.max((place + 1) * BITS);
        }
    }

    fn find(&self, count: u64) -> Result<usize, usize> {
        let place = count / BITS;
        match self.words.back() {
            Some(&(last, _)) if last == place => Ok(self.words.len() - 1),
            _ => self.words.binary_search_by_key(&place, |word| word.0),
        }
    }
}

fn bit(count: u64) -> u64 {
    1 << (count % BITS)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_agrees_with_a_set_but_for_counts_that_many_have_overtaken(
            stride in 1..5000u64,
            steps in prop::collection::vec(0..150u64, 0..600),
        ) {
            let (mut window, mut seen) = (Window::default(), BTreeSet::new());
            for (index, step) in (0..).zip(steps) {
                let count = (index + step) * stride;
                if window.is_new(count) {
                    prop_assert!(seen.insert(count));
                    window.insert(count);
                } else {
                    prop_assert!(seen.contains(&count) || seen.range(count..).count() >= WORDS);
                }
                prop_assert!(window.words.len() <= WORDS);
            }
        }
    }
}
