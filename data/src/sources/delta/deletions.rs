//! Deletion vectors: the rows of a file that a Delta table no longer has.

use hornet_logic::{Error, Result};
use roaring::RoaringTreemap;
use serde::Deserialize;

use crate::scan::hexadecimal;
use crate::{Location, Storage};

/// What a vector in Roaring's portable format begins with.
const MAGIC: [u8; 4] = 1_681_511_377_u32.to_le_bytes();
const Z85: &[u8; 85] = b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#";
/// The characters of a UUID in Z85.
const UUID_LENGTH: usize = 20;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct DeletionVector {
    storage_type: String,
    path_or_inline_dv: String,
    offset: Option<u64>,
    size_in_bytes: u64,
}

impl DeletionVector {
    /// The numbers of the rows, as a serialised [`RoaringTreemap`].
    pub(super) async fn read(&self, storage: &Storage, table: &Location) -> Result<Vec<u8>> {
        let text = &self.path_or_inline_dv;
        let broken = || Error::input(format!("the deletion vector `{text}` cannot be read"));
        let location = match self.storage_type.as_str() {
            "i" => None,
            "p" => Some(super::resolve(table, text)?),
            "u" => {
                let (prefix, id) = text.split_at_checked(text.len().saturating_sub(UUID_LENGTH)).ok_or_else(broken)?;
                let name = format!("deletion_vector_{}.bin", hexadecimal(&decode(id).ok_or_else(broken)?));
                Some(table.join(prefix)?.join(&name)?)
            }
            _ => return Err(broken()),
        };
        let bytes = match location {
            None => decode(text).ok_or_else(broken)?,
            Some(location) => {
                // In a file, it follows four bytes of its length.
                let start = self.offset.unwrap_or(1).saturating_add(4);
                let object = storage.files(&location).await?.swap_remove(0);
                storage.read_range(&object, start..start.saturating_add(self.size_in_bytes)).await?.into()
            }
        };
        let rows = bytes.strip_prefix(&MAGIC).filter(|rows| RoaringTreemap::deserialize_from(*rows).is_ok());
        rows.map(<[u8]>::to_vec).ok_or_else(broken)
    }
}

/// Each five characters are four bytes.
fn decode(text: &str) -> Option<Vec<u8>> {
    let word = |digits: &[u8]| {
        let digit =
            |sum: u32, digit: &u8| sum.checked_mul(85)?.checked_add(Z85.iter().position(|own| own == digit)? as u32);
        digits.iter().try_fold(0, digit).filter(|_| digits.len() == 5).map(u32::to_be_bytes)
    };
    Some(text.as_bytes().chunks(5).map(word).collect::<Option<Vec<_>>>()?.concat())
}

#[cfg(test)]
mod tests {
    #[test]
    fn z85_is_read_as_its_specification_shows() {
        assert_eq!(super::decode("HelloWorld").unwrap(), [0x86, 0x4f, 0xd2, 0x6f, 0xb5, 0x59, 0xf7, 0x5b]);
    }
}
