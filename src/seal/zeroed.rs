//! Secrets in types that do not wipe themselves.

use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};

use zeroize::Zeroize;

/// A value whose bytes are overwritten when it is dropped. `ring` and `snow` keep their keys inline
/// and never wipe them. Copies that a move leaves behind are out of reach, so box what moves often.
pub(crate) struct Zeroed<T>(MaybeUninit<T>);

impl<T> Zeroed<T> {
    pub fn new(value: T) -> Self {
        Self(MaybeUninit::new(value))
    }
}

impl<T> Deref for Zeroed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the value is initialised from `new` until `drop`.
        unsafe { self.0.assume_init_ref() }
    }
}

impl<T> DerefMut for Zeroed<T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the value is initialised from `new` until `drop`.
        unsafe { self.0.assume_init_mut() }
    }
}

impl<T> Drop for Zeroed<T> {
    fn drop(&mut self) {
        // SAFETY: the value is initialised, and is not used again.
        unsafe { self.0.assume_init_drop() };
        self.0.zeroize();
    }
}
