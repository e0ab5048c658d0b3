//! Decodes a DataArray: text, base64 or raw bytes, compressed or not.
//!
//! Sizes in the file are only compared with what is there. Memory grows with what has really been decoded.

use std::borrow::Cow;
use std::io::Read;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::fault::{Result, excerpt};

const CUT_SHORT: &str = "its data are cut short";

#[derive(Clone, Copy)]
pub enum Storage {
    Text,
    Base64,
    /// At this offset in the appended data.
    Appended(usize),
}

#[derive(Clone, Copy)]
pub enum Compressor {
    Zlib,
    Lz4,
    Lzma,
}

impl Compressor {
    pub fn named(name: &str) -> Result<Option<Self>> {
        Ok(Some(match name {
            "" => return Ok(None),
            "vtkZLibDataCompressor" => Self::Zlib,
            "vtkLZ4DataCompressor" => Self::Lz4,
            "vtkLZMADataCompressor" => Self::Lzma,
            _ => return Err(format!("the compressor {} is not zlib, LZ4 or LZMA", excerpt(name))),
        }))
    }

    /// Appends a block that is said to expand to `size` bytes.
    fn expand(self, mut block: &[u8], size: usize, out: &mut Vec<u8>) -> Option<()> {
        let start = out.len();
        match self {
            Self::Zlib => drop(flate2::read::ZlibDecoder::new(block).take(size as u64).read_to_end(out).ok()?),
            // One byte of LZ4 stands for 255 at most.
            Self::Lz4 => out.extend(lz4_flex::block::decompress(block, size.min(255 * block.len())).ok()?),
            Self::Lzma => lzma_rs::xz_decompress(&mut block, out).ok()?,
        }
        (out.len() - start == size).then_some(())
    }
}

/// How all the binary arrays of a file are stored.
#[derive(Default)]
pub struct Encoding<'a> {
    pub big_endian: bool,
    /// Whether the sizes before binary data take 8 bytes rather than 4.
    pub wide_headers: bool,
    pub compressor: Option<Compressor>,
    pub appended: &'a [u8],
    pub appended_as_base64: bool,
    /// Where arrays start in the appended data.
    pub offsets: Vec<usize>,
}

pub struct Array {
    /// The element that holds it.
    pub parent: String,
    pub name: String,
    pub number_type: String,
    pub components: usize,
    pub storage: Storage,
    pub content: String,
}

impl Array {
    pub fn is_field(&self) -> bool {
        matches!(self.parent.as_str(), "PointData" | "CellData")
    }

    /// The array's numbers, of which there must be `count`.
    pub fn numbers(&self, encoding: &Encoding, count: usize) -> Result<Vec<f64>> {
        let numbers = match self.storage {
            Storage::Text => {
                let number = |word: &str| word.parse().map_err(|_| format!("{} is not a number", excerpt(word)));
                self.content.split_ascii_whitespace().map(number).collect()
            }
            _ => self.binary(encoding, count),
        };
        match numbers {
            Ok(numbers) if numbers.len() == count => Ok(numbers),
            Ok(numbers) => Err(self.fault(&format!("it holds {} numbers where {count} are needed", numbers.len()))),
            Err(message) => Err(self.fault(&message)),
        }
    }

    pub fn indices(&self, encoding: &Encoding, count: usize) -> Result<Vec<u32>> {
        let index = |x: f64| Some(x as u32).filter(|&index| f64::from(index) == x);
        let checked = |x| index(x).ok_or_else(|| self.fault(&format!("{x} is not an index")));
        self.numbers(encoding, count)?.into_iter().map(checked).collect()
    }

    fn fault(&self, message: &str) -> String {
        format!("array \"{}\" in <{}>: {message}", self.name, self.parent)
    }

    fn binary(&self, encoding: &Encoding, count: usize) -> Result<Vec<f64>> {
        let stored = match self.storage {
            Storage::Appended(offset) => appended(encoding, offset)?,
            _ => from_base64(self.content.as_bytes())?.into(),
        };
        let bytes = payload(encoding, &stored, count.saturating_mul(8))?;
        macro_rules! convert {
            ($type:ty) => {{
                let read = if encoding.big_endian { <$type>::from_be_bytes } else { <$type>::from_le_bytes };
                bytes.as_chunks().0.iter().map(|&bytes| read(bytes) as f64).collect()
            }};
        }
        Ok(match self.number_type.as_str() {
            "Float64" => convert!(f64),
            "Float32" => convert!(f32),
            "Int64" | "UInt64" => convert!(i64),
            "Int32" => convert!(i32),
            "UInt32" => convert!(u32),
            "Int16" => convert!(i16),
            "UInt16" => convert!(u16),
            "Int8" => convert!(i8),
            "UInt8" => convert!(u8),
            other => return Err(format!("{} is not a type of number", excerpt(other))),
        })
    }
}

/// The appended data from `offset` on, at least as far as the next array.
fn appended<'a>(encoding: &Encoding<'a>, offset: usize) -> Result<Cow<'a, [u8]>> {
    let rest = encoding.appended.get(offset..).ok_or(CUT_SHORT)?;
    if !encoding.appended_as_base64 {
        return Ok(rest.into());
    }
    let later = encoding.offsets.iter().filter(|&&other| other > offset).map(|other| other - offset);
    let text = &rest[..later.fold(rest.len(), usize::min)];
    Ok(from_base64(text.split(|&byte| byte == b'<').next().unwrap_or(text))?.into())
}

/// Writers encode the header and the data together or apart, so padding may come in the middle.
fn from_base64(text: &[u8]) -> Result<Vec<u8>> {
    let text: Vec<u8> = text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
    let mut bytes = Vec::new();
    for run in text.split(|&byte| byte == b'=') {
        STANDARD_NO_PAD.decode_vec(run, &mut bytes).map_err(|_| "its data are not valid base64")?;
    }
    Ok(bytes)
}

/// The bytes of the numbers, without their header and uncompressed. More than `limit` are not expanded.
fn payload<'a>(encoding: &Encoding, mut stored: &'a [u8], limit: usize) -> Result<Cow<'a, [u8]>> {
    let mut next_size = || {
        let bytes = stored.split_off(..if encoding.wide_headers { 8 } else { 4 }).ok_or(CUT_SHORT)?;
        let append = |size: u64, &byte: &u8| size << 8 | u64::from(byte);
        let size = if encoding.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) };
        usize::try_from(size).map_err(|_| CUT_SHORT.to_owned())
    };
    let Some(compressor) = encoding.compressor else {
        let size = next_size()?;
        return Ok(stored.get(..size).ok_or(CUT_SHORT)?.into());
    };
    let (blocks, block_size, last_size) = (next_size()?, next_size()?, next_size()?);
    let compressed_sizes = (0..blocks).map(|_| next_size()).collect::<Result<Vec<_>>>()?;
    let mut bytes = Vec::new();
    for (block, compressed_size) in compressed_sizes.into_iter().enumerate() {
        let size = if block + 1 == blocks && last_size > 0 { last_size } else { block_size };
        if size > limit - bytes.len() {
            return Err("it holds more numbers than the piece's counts say".into());
        }
        let block = stored.split_off(..compressed_size).ok_or(CUT_SHORT)?;
        compressor.expand(block, size, &mut bytes).ok_or("its compressed data are damaged")?;
    }
    Ok(bytes.into())
}
