//! Sums of doubles without rounding.
//!
//! Each addition of doubles rounds, so an ordinary sum depends on the order of its terms:
//! `(2⁵³ + 1) − 2⁵³` gives 0, while `(2⁵³ − 2⁵³) + 1` gives 1. Two plans for one query could then
//! disagree, and a live query could not take a term out again.
//!
//! But every double is a whole multiple of the least one, 2⁻¹⁰⁷⁴. So a sum can be kept as one long
//! integer that counts those, in which bit 1074 is worth 1. Adding a double is adding its mantissa
//! at the bit that its exponent gives:
//!
//! ```text
//!               bit 1127   bit 1074   bit 0
//!               (2⁵³)      (1)        (2⁻¹⁰⁷⁴)
//! add  2⁵³   …0 1 0 …    0 0 0 …    0 0
//! add  1     …0 1 0 …    0 1 0 …    0 0         54 bits wide: no double holds this
//! add −2⁵³   …0 0 0 …    0 1 0 …    0 0         exactly 1
//! ```
//!
//! The sum is rounded once, when it is read. It takes 272 bytes, however many terms it has.

/// 2,098 bits cover the doubles; the rest leave room for 2⁶⁴ terms and a sign.
const LIMBS: usize = 34;
/// The position of the bit that is worth 1.
const UNIT: u32 = 1074;

// A double is a sign bit, 11 bits of biased exponent, and 52 bits of fraction.
const FRACTION_BITS: u32 = 52;
const FRACTION_MASK: u64 = (1 << FRACTION_BITS) - 1;
const EXPONENT_MASK: u32 = 0x7ff;
const EXPONENT_BIAS: i32 = 1023;

/// A two's complement number in limbs of 64 bits, least significant first.
#[derive(Clone, Debug)]
pub struct ExactSum([u64; LIMBS]);

impl Default for ExactSum {
    fn default() -> ExactSum {
        ExactSum([0; LIMBS])
    }
}

impl ExactSum {
    pub fn add_double(&mut self, double: f64) {
        let exponent = (double.to_bits() >> FRACTION_BITS) as u32 & EXPONENT_MASK;
        let fraction = double.to_bits() & FRACTION_MASK;
        // The exponent 0 marks a subnormal number. It lacks the implied leading 1, and has the
        // same scale as the exponent 1.
        let mantissa = if exponent == 0 {
            fraction
        } else {
            fraction | 1 << FRACTION_BITS
        };
        self.add(mantissa, exponent.saturating_sub(1), double < 0.0);
    }

    pub fn add_integer(&mut self, integer: i128) {
        let magnitude = integer.unsigned_abs();
        let is_negative = integer < 0;
        self.add(magnitude as u64, UNIT, is_negative);
        self.add((magnitude >> 64) as u64, UNIT + 64, is_negative);
    }

    /// Adds or subtracts `magnitude << shift`.
    fn add(&mut self, magnitude: u64, shift: u32, is_negative: bool) {
        // What is still to be added, from the current limb up. It may straddle two limbs.
        let mut rest = u128::from(magnitude) << (shift % 64);
        for limb in &mut self.0[shift as usize / 64..] {
            if rest == 0 {
                break;
            }
            let (result, carried) = if is_negative {
                limb.overflowing_sub(rest as u64)
            } else {
                limb.overflowing_add(rest as u64)
            };
            *limb = result;
            rest = (rest >> 64) + u128::from(carried);
        }
    }

    fn negate(&mut self) {
        self.0 = self.0.map(|limb| !limb);
        self.add(1, 0, false);
    }

    /// The double nearest to the sum times 2 to the power `-scale`. Infinite if that is too large.
    pub fn rounded(&self, scale: i32) -> f64 {
        let is_negative = self.0[LIMBS - 1] >> 63 == 1;
        let mut magnitude = self.clone();
        if is_negative {
            magnitude.negate();
        }
        let limbs = &magnitude.0;

        // The two leading limbs hold all the bits that a double has room for.
        let top = limbs
            .iter()
            .rposition(|limb| *limb != 0)
            .unwrap_or(0)
            .max(1);
        let leading = u128::from(limbs[top]) << 64 | u128::from(limbs[top - 1]);
        // The cast rounds to nearest. The limbs further down matter only for breaking a tie, and
        // one low bit is enough to stand for them.
        let has_more = limbs[..top - 1].iter().any(|limb| *limb != 0);
        let leading = (leading | u128::from(has_more)) as f64;

        // The power of two may be out of range by itself, so it is applied in halves.
        let exponent = 64 * (top as i32 - 1) - UNIT as i32 - scale;
        let half = exponent / 2;
        let sum = leading * power_of_two(half) * power_of_two(exponent - half);
        if is_negative { -sum } else { sum }
    }
}

/// The exponent must be that of a normal double.
fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent + EXPONENT_BIAS) as u64) << FRACTION_BITS)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(terms: &[f64]) -> f64 {
        let mut sum = ExactSum::default();
        for term in terms {
            sum.add_double(*term);
        }
        sum.rounded(0)
    }

    #[test]
    fn nothing_is_lost_on_the_way() {
        assert_eq!(sum(&[1e308, 1e308, 1e-300, -1e308, -1e308]), 1e-300);
        assert_eq!(sum(&[0.1; 10]), 1.0);
        assert_eq!(sum(&[-5e-324, -5e-324]), -1e-323);
        assert_eq!(sum(&[9007199254740992.0, 1.0, 1e-200]), 9007199254740994.0);
        assert_eq!(sum(&[f64::MAX, f64::MAX]), f64::INFINITY);
        assert_eq!(sum(&[]), 0.0);
    }

    #[test]
    fn two_terms_round_as_the_processor_does() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let left = f64::from_bits(random.u64(..));
            let right = f64::from_bits(left.to_bits() ^ random.u64(..) >> random.u32(..16));
            if left.is_finite() && right.is_finite() {
                assert_eq!(sum(&[left, right]), left + right, "{left:e} {right:e}");
            }
        }
    }
}
