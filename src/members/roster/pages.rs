//! One version of the roster as signed pages. Each page is checked by itself, so that a forged one
//! cannot spoil a version that is being collected.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::members::{FounderKey, SigningKey};
use crate::wire::enrolment::Summary;
use crate::wire::roster::Page;

/// All pages of one version, in order, each signed by the founder.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Pages(Arc<[Page]>);

impl Pages {
    pub(super) fn sign(document: &[u8], version: u64, key: &SigningKey) -> Self {
        let chunks = document.chunks(Page::MAX_DATA);
        debug_assert!((1..=usize::from(Page::MAX_COUNT)).contains(&chunks.len()));
        let count = chunks.len() as u8;
        let page = |(index, data): (u8, &[u8])| {
            let mut page = Page {
                version,
                index,
                count,
                data: data.to_vec(),
                signature: [0; 64],
            };
            key.sign(&mut page);
            page
        };
        Self((0..).zip(chunks).map(page).collect())
    }

    pub fn version(&self) -> u64 {
        self.0[0].version
    }

    /// The high half of the version, which counts the founder's changes.
    pub fn number(&self) -> u32 {
        (self.version() >> 32) as u32
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Page> {
        self.0.iter()
    }

    pub(super) fn document(&self) -> Vec<u8> {
        self.iter().flat_map(|page| &page.data).copied().collect()
    }
}

/// The pages that have come of the newest version that has been seen.
#[derive(Debug, Default)]
pub(crate) struct Assembly {
    version: u64,
    pages: BTreeMap<u8, Page>,
}

impl Assembly {
    pub fn wants(&self, page: &Page) -> bool {
        page.version > self.version
            || (page.version == self.version && !self.pages.contains_key(&page.index))
    }

    /// Takes a page if it is wanted and signed, and tells whether it was.
    pub fn add(&mut self, founder: &FounderKey, page: Page) -> bool {
        if !self.wants(&page) || !founder.has_signed(&page) {
            return false;
        }
        if page.version > self.version {
            self.version = page.version;
            self.pages.clear();
        }
        self.pages.insert(page.index, page);
        true
    }

    pub fn take_whole(&mut self) -> Option<Pages> {
        let count = self.pages.values().next()?.count;
        let is_whole = self.pages.keys().copied().eq(0..count);
        is_whole.then(|| Pages(std::mem::take(self).pages.into_values().collect()))
    }

    pub fn is_empty(&self) -> bool {
        self.pages.is_empty()
    }

    /// That of a node which has `version` whole.
    pub fn summary(&self, version: u64) -> Summary {
        Summary {
            version,
            partial: self.version,
            pages: self.pages.keys().map(|index| 1 << index).sum(),
            flood: false,
        }
    }
}
