//! Soft state: a map whose entries lapse, with a cap.

use std::hash::Hash;

use super::{Map, Time};

/// A map whose entries vanish at their deadline. When it is full, what it holds stays and new
/// keys are refused.
#[derive(Debug)]
pub(crate) struct ExpiringMap<K, V> {
    entries: Map<K, (Time, V)>,
    cap: usize,
    /// No entry lapses before this, so a sweep until then would find nothing.
    earliest: Time,
}

impl<K: Hash + Eq, V> ExpiringMap<K, V> {
    pub fn new(cap: usize) -> Self {
        Self {
            entries: Map::default(),
            cap,
            earliest: Time::NEVER,
        }
    }

    pub fn get(&self, now: Time, key: &K) -> Option<&V> {
        let (until, value) = self.entries.get(key)?;
        (*until > now).then_some(value)
    }

    pub fn get_mut(&mut self, now: Time, key: &K) -> Option<&mut V> {
        let (until, value) = self.entries.get_mut(key)?;
        (*until > now).then_some(value)
    }

    /// Keeps the entry for `key` until `until`, making it with `new` if there is none.
    /// `None` means that the map is full.
    pub fn renew(
        &mut self,
        now: Time,
        key: K,
        until: Time,
        new: impl FnOnce() -> V,
    ) -> Option<&mut V> {
        if self.get(now, &key).is_none() {
            self.remove(&key);
            if self.entries.len() >= self.cap {
                self.expire(now);
            }
            if self.entries.len() >= self.cap {
                return None;
            }
        }
        self.earliest = self.earliest.min(until);
        let entry = self.entries.entry(key).or_insert_with(|| (until, new()));
        entry.0 = until;
        Some(&mut entry.1)
    }

    /// Puts off the deadline of an entry that is there.
    pub fn prolong(&mut self, key: &K, until: Time) {
        if let Some((deadline, _)) = self.entries.get_mut(key) {
            *deadline = until.max(*deadline);
        }
    }

    /// Sets the entry for `key`. `false` means that the map is full.
    pub fn insert(&mut self, now: Time, key: K, until: Time, value: V) -> bool {
        self.remove(&key);
        self.renew(now, key, until, || value).is_some()
    }

    pub fn remove(&mut self, key: &K) -> Option<V> {
        self.entries.swap_remove(key).map(|(_, value)| value)
    }

    /// Frees what has lapsed.
    pub fn expire(&mut self, now: Time) {
        if self.earliest <= now {
            self.entries.retain(|_, (until, _)| *until > now);
            let deadlines = self.entries.values().map(|(until, _)| *until);
            self.earliest = deadlines.min().unwrap_or(Time::NEVER);
        }
    }

    pub fn iter(&self, now: Time) -> impl Iterator<Item = (&K, &V)> {
        self.entries
            .iter()
            .filter(move |(_, (until, _))| *until > now)
            .map(|(key, (_, value))| (key, value))
    }

    pub fn iter_mut(&mut self, now: Time) -> impl Iterator<Item = (&K, &mut V)> {
        self.entries
            .iter_mut()
            .filter(move |(_, (until, _))| *until > now)
            .map(|(key, (_, value))| (key, value))
    }

    /// How many entries take memory, lapsed ones included.
    pub fn len(&self) -> usize {
        self.entries.len()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_full_map_keeps_what_it_has_until_that_lapses() {
        let at = |seconds| Time::ZERO + Duration::from_secs(seconds);
        let mut map = ExpiringMap::new(2);
        assert!(map.insert(at(0), 'a', at(5), 1));
        assert!(map.insert(at(0), 'b', at(9), 2));
        assert!(!map.insert(at(1), 'c', at(9), 3));
        assert_eq!(map.renew(at(1), 'b', at(20), || 0), Some(&mut 2));
        assert_eq!(map.get(at(5), &'a'), None);
        assert!(map.insert(at(5), 'c', at(9), 3));
        assert_eq!(map.iter(at(10)).collect::<Vec<_>>(), [(&'b', &2)]);
    }
}
