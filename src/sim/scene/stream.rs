//! ns-3's random numbers, so that a seed lays a scene out here as it does there.
//!
//! The generator is L'Ecuyer's MRG32k3a: two linear recurrences, whose states are moved far ahead
//! to give each stream, and each seed within a stream, numbers of its own.

use std::array::from_fn;

type Matrix = [[u128; 3]; 3];

const MODULI: [u128; 2] = [4_294_967_087, 4_294_944_443];
/// One step of each recurrence.
const STEPS: [Matrix; 2] = [
    [[0, 1, 0], [0, 0, 1], [MODULI[0] - 810_728, 1_403_580, 0]],
    [[0, 1, 0], [0, 0, 1], [MODULI[1] - 1_370_589, 0, 527_612]],
];
/// The streams that a program may number itself begin here.
const FIRST_STREAM: u64 = 1 << 63;
/// Streams lie 2 to the power of this many steps apart, and seeds within a stream that many.
const STREAM_BITS: u32 = 127;
const SEED_BITS: u32 = 76;

pub(super) struct Stream([[u128; 3]; 2]);

impl Stream {
    /// `seed` is what ns-3 calls the run.
    pub fn new(number: u64, seed: u64) -> Self {
        Self(from_fn(|half| {
            let (mut step, mut state, modulus) = (STEPS[half], [1; 3], MODULI[half]);
            let is_set = |count: u64, lowest: u32, bit: u32| {
                let shifted = bit.checked_sub(lowest).and_then(|by| count.checked_shr(by));
                shifted.is_some_and(|rest| rest & 1 == 1)
            };
            for bit in 0..STREAM_BITS + u64::BITS {
                for (count, lowest) in [(FIRST_STREAM + number, STREAM_BITS), (seed, SEED_BITS)] {
                    if is_set(count, lowest, bit) {
                        state = apply(&step, state, modulus);
                    }
                }
                let columns: Matrix = from_fn(|j| apply(&step, step.map(|row| row[j]), modulus));
                step = from_fn(|i| columns.map(|column| column[i]));
            }
            state
        }))
    }

    pub fn uniform(&mut self, least: f64, most: f64) -> f64 {
        self.0 = from_fn(|half| apply(&STEPS[half], self.0[half], MODULI[half]));
        let [a, b] = self.0.map(|state| state[2]);
        let difference = if a > b { a - b } else { a + MODULI[0] - b };
        least + (most - least) * difference as f64 / (MODULI[0] + 1) as f64
    }
}

fn apply(matrix: &Matrix, vector: [u128; 3], modulus: u128) -> [u128; 3] {
    matrix.map(|row| (0..3).map(|i| row[i] * vector[i]).sum::<u128>() % modulus)
}
