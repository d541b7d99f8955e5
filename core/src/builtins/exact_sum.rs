//! Sums without rounding. A sum is one long fixed-point number that spans every double, and is
//! rounded once at the end. So it does not depend on the order of its terms, and a term can be
//! taken out again.

/// 2,098 bits span the doubles; the rest leave room for 2⁶⁴ terms and a sign.
const LIMBS: usize = 34;
/// The position of the bit that is worth 1.
const UNIT: u32 = 1074;

/// A two's complement number, least significant limb first.
#[derive(Clone, Debug)]
pub struct ExactSum([u64; LIMBS]);

impl Default for ExactSum {
    fn default() -> ExactSum {
        ExactSum([0; LIMBS])
    }
}

impl ExactSum {
    pub fn add_double(&mut self, double: f64) {
        let (exponent, fraction) = (
            (double.to_bits() >> 52) as u32 & 0x7ff,
            double.to_bits() & ((1 << 52) - 1),
        );
        let mantissa = if exponent == 0 {
            fraction
        } else {
            fraction | 1 << 52
        };
        self.add(mantissa, exponent.saturating_sub(1), double < 0.0);
    }

    pub fn add_integer(&mut self, integer: i128) {
        let magnitude = integer.unsigned_abs();
        self.add(magnitude as u64, UNIT, integer < 0);
        self.add((magnitude >> 64) as u64, UNIT + 64, integer < 0);
    }

    fn add(&mut self, magnitude: u64, shift: u32, negative: bool) {
        let mut rest = u128::from(magnitude) << (shift % 64);
        for limb in &mut self.0[shift as usize / 64..] {
            if rest == 0 {
                break;
            }
            let carried;
            (*limb, carried) = if negative {
                limb.overflowing_sub(rest as u64)
            } else {
                limb.overflowing_add(rest as u64)
            };
            rest = (rest >> 64) + u128::from(carried);
        }
    }

    /// The double nearest to the sum, times 2 to the power `-scale`. Infinite if that is too large.
    pub fn rounded(&self, scale: i32) -> f64 {
        let negative = self.0[LIMBS - 1] >> 63 == 1;
        let mut magnitude = self.clone();
        if negative {
            magnitude.0 = magnitude.0.map(|limb| !limb);
            magnitude.add(1, 0, false);
        }
        let top = magnitude
            .0
            .iter()
            .rposition(|limb| *limb != 0)
            .unwrap_or(0)
            .max(1);
        // The cast rounds to nearest; the lowest bit tells it whether anything lies further down.
        let below = magnitude.0[..top - 1].iter().any(|limb| *limb != 0);
        let leading = (u128::from(magnitude.0[top]) << 64
            | u128::from(magnitude.0[top - 1])
            | u128::from(below)) as f64;
        // The power of two may be out of range by itself, so it is applied in halves.
        let exponent = 64 * (top as i32 - 1) - UNIT as i32 - scale;
        let power = |exponent: i32| f64::from_bits(((exponent + 1023) as u64) << 52);
        let sum = leading * power(exponent / 2) * power(exponent - exponent / 2);
        if negative { -sum } else { sum }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(terms: &[f64]) -> f64 {
        let mut sum = ExactSum::default();
        terms.iter().for_each(|term| sum.add_double(*term));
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
