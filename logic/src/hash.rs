//! A hash that is the same on every machine and in every release, since samples, and through
//! them models, depend on it.

/// Folds one word into a hash with the finaliser of SplitMix64 (Steele, Lea and Flood, 2014).
#[inline]
pub fn mix(hash: u64, word: u64) -> u64 {
    let mut z = (hash ^ word).wrapping_add(0x9e37_79b9_7f4a_7c15);
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// Folds a key into a hash. The text `7` hashes as the integer 7 does, so that a task gives one
/// sample whether its tables are CSV or Parquet.
pub fn mix_text(hash: u64, text: &str) -> u64 {
    if let Some(integer) = crate::canonical_integer(text) {
        return mix(hash, integer.cast_unsigned());
    }
    text.as_bytes().chunks(8).fold(mix(hash, text.len() as u64), |hash, chunk| {
        let mut word = [0; 8];
        word[..chunk.len()].copy_from_slice(chunk);
        mix(hash, u64::from_le_bytes(word))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hash_is_splitmix64() {
        assert_eq!(mix(0, 0), 0xe220_a839_7b1d_cdaf);
    }

    #[test]
    fn only_canonical_digits_hash_as_integers() {
        assert_eq!(mix_text(1, "7"), mix(1, 7));
        assert_ne!(mix_text(1, "007"), mix(1, 7));
    }
}
