//! The Internet checksum (RFC 1071), in a form that the compiler vectorises. Every payload byte
//! passes through it, and `etherparse` carries after each addition, which cannot be vectorised.

/// The ones' complement sum of big-endian 16-bit words, of at most 256 kB.
pub(super) fn sum(bytes: &[u8]) -> u16 {
    #[cfg(target_arch = "x86_64")]
    if bytes.len() >= 256 && is_x86_feature_detected!("avx2") {
        #[target_feature(enable = "avx2")]
        fn wide(bytes: &[u8]) -> u16 {
            portable(bytes)
        }
        // SAFETY: this processor has AVX2.
        return unsafe { wide(bytes) };
    }
    portable(bytes)
}

#[inline(always)]
fn portable(bytes: &[u8]) -> u16 {
    // The sum is the same in either byte order, but for a swap at the end (RFC 1071 §2).
    let (words, tail) = bytes.as_chunks::<4>();
    let (mut low, mut high) = (0_u32, 0_u32);
    for word in words.iter().copied().map(u32::from_le_bytes) {
        low = low.wrapping_add(word & 0xffff);
        high = high.wrapping_add(word >> 16);
    }
    let tail = tail
        .iter()
        .rev()
        .fold(0, |word, byte| word << 8 | u64::from(*byte));
    fold(u64::from(low) + u64::from(high) + tail).swap_bytes()
}

/// The ones' complement sum of some sums.
pub(super) fn add<const N: usize>(sums: [u16; N]) -> u16 {
    fold(sums.into_iter().map(u64::from).sum())
}

/// The value of the checksum field. In UDP zero means none, so its twin stands for it (RFC 768).
pub(super) fn finish(sum: u16, udp: bool) -> u16 {
    match !sum {
        0 if udp => 0xffff,
        checksum => checksum,
    }
}

fn fold(sum: u64) -> u16 {
    let (half, carry) = (sum as u32).overflowing_add((sum >> 32) as u32);
    let half = half + u32::from(carry);
    let (quarter, carry) = (half as u16).overflowing_add((half >> 16) as u16);
    quarter + u16::from(carry)
}
