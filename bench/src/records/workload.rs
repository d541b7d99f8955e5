//! Entities with random 16-byte IDs, each with 4 random strings of 8 to 16 characters, 3 integers
//! below a million and 3 doubles. Each is made from its number, so no process holds the data.

use pomodb::Value;

pub const ATTRIBUTES: [&str; 10] = ["s0", "s1", "s2", "s3", "i0", "i1", "i2", "d0", "d1", "d2"];

pub struct Record {
    pub id: [u8; 16],
    pub values: [Value; 10],
}

impl Record {
    pub fn new(number: u64) -> Record {
        let mut random = fastrand::Rng::with_seed(number.wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let id = random.u128(..).to_be_bytes();
        let values = std::array::from_fn(|attribute| match attribute {
            0..4 => (0..random.usize(8..=16))
                .map(|_| random.alphanumeric())
                .collect::<String>()
                .into(),
            4..7 => random.i64(0..1_000_000).into(),
            _ => random.f64().into(),
        });
        Record { id, values }
    }

    pub fn fields(&self) -> impl Iterator<Item = (&'static str, &Value)> {
        ATTRIBUTES.into_iter().zip(&self.values)
    }
}
