//! Decodes a DataArray: text, base64 or raw bytes, compressed or not.
//!
//! Sizes in the file are only compared with what is there. Memory grows with what has really been decoded.

use std::borrow::Cow;
use std::io::{self, Read, Write};
use std::ops::Range;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::fault::{Result, excerpt};
use crate::mesh::input::Input;
use crate::mesh::name::Support;

const CUT_SHORT: &str = "its data are cut short";

#[derive(Clone, Copy)]
pub enum Storage {
    Text,
    Base64,
    /// At this offset in the appended data.
    Appended(usize),
    /// The bytes alone, as a legacy file has them.
    Raw,
    /// From other arrays; see `topology`.
    Derived,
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
    pub fn expand(self, mut block: &[u8], size: usize, out: &mut Vec<u8>) -> Option<()> {
        let start = out.len();
        match self {
            Self::Zlib => drop(flate2::read::ZlibDecoder::new(block).take(size as u64).read_to_end(out).ok()?),
            // One byte of LZ4 stands for 255 at most.
            Self::Lz4 => out.extend(lz4_flex::block::decompress(block, size.min(255 * block.len())).ok()?),
            Self::Lzma => lzma_rs::xz_decompress(&mut block, &mut Limited(out, size)).ok()?,
        }
        (out.len() - start == size).then_some(())
    }
}

/// Takes so many more bytes at most.
struct Limited<'a>(&'a mut Vec<u8>, usize);

impl Write for Limited<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1 = self.1.checked_sub(bytes.len()).ok_or(io::ErrorKind::FileTooLarge)?;
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// How all the binary arrays of a file are stored.
pub struct Encoding {
    pub input: Arc<Input>,
    pub big_endian: bool,
    /// Whether the sizes before binary data take 8 bytes rather than 4.
    pub wide_headers: bool,
    pub compressor: Option<Compressor>,
    /// The bytes of the file that are appended data.
    pub appended: Range<usize>,
    pub appended_as_base64: bool,
    /// Where arrays start in the appended data.
    pub offsets: Vec<usize>,
}

impl Encoding {
    pub fn new(input: Arc<Input>) -> Self {
        let (big_endian, wide_headers, compressor, appended, appended_as_base64, offsets) = Default::default();
        Self { input, big_endian, wide_headers, compressor, appended, appended_as_base64, offsets }
    }

    /// The bytes of the file from an offset in the appended data to the next array.
    pub fn appended_at(&self, offset: usize) -> Result<Range<usize>> {
        let rest = self.appended.len().checked_sub(offset).ok_or(CUT_SHORT)?;
        let later = self.offsets.iter().filter(|&&other| other > offset).map(|other| other - offset);
        let start = self.appended.start + offset;
        Ok(start..start + later.fold(rest, usize::min))
    }

    /// The bytes of each size before binary data.
    pub fn size_width(&self) -> usize {
        if self.wide_headers { 8 } else { 4 }
    }

    pub fn size(&self, bytes: &[u8]) -> usize {
        let append = |size: usize, &byte: &u8| size << 8 | usize::from(byte);
        if self.big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) }
    }
}

pub struct Array {
    /// The element that holds it.
    pub parent: String,
    pub name: String,
    pub number_type: String,
    pub components: usize,
    pub storage: Storage,
    /// The bytes of the file that are its text.
    pub content: Vec<Range<usize>>,
    /// Its numbers, if the file states how many there are.
    pub length: Option<usize>,
}

impl Array {
    /// `None` if it is no field.
    pub fn support(&self) -> Option<Support> {
        match self.parent.as_str() {
            "PointData" => Some(Support::Points),
            "CellData" => Some(Support::Cells),
            _ => None,
        }
    }

    /// The array's numbers, of which there must be `count`.
    pub fn numbers(&self, encoding: &Encoding, count: usize) -> Result<Vec<f64>> {
        let numbers = match self.storage {
            Storage::Text => parse(&self.text(encoding)),
            Storage::Raw => self.convert(encoding, &self.text(encoding)),
            _ => self.binary(encoding, count),
        };
        match numbers {
            Ok(numbers) if numbers.len() == count => Ok(numbers),
            Ok(numbers) => Err(self.fault(&format!("it holds {} numbers where {count} are needed", numbers.len()))),
            Err(message) => Err(self.fault(&message)),
        }
    }

    pub fn check_indices(&self, numbers: &[f64]) -> Result<()> {
        let other = numbers.iter().find(|&&x| f64::from(x as u32) != x);
        other.map_or(Ok(()), |x| Err(self.fault(&format!("{x} is not an index"))))
    }

    fn text(&self, encoding: &Encoding) -> Vec<u8> {
        Vec::from_iter(self.content.iter().map(|text| encoding.input.bytes(text.clone()))).join(&b' ')
    }

    fn fault(&self, message: &str) -> String {
        format!("array \"{}\" in <{}>: {message}", self.name, self.parent)
    }

    fn binary(&self, encoding: &Encoding, count: usize) -> Result<Vec<f64>> {
        let stored = match self.storage {
            Storage::Appended(offset) => appended(encoding, offset)?,
            _ => from_base64(&self.text(encoding))?,
        };
        self.convert(encoding, &payload(encoding, &stored, count.saturating_mul(8))?)
    }

    /// The numbers that these bytes are.
    pub fn convert(&self, encoding: &Encoding, bytes: &[u8]) -> Result<Vec<f64>> {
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

pub fn parse(text: &[u8]) -> Result<Vec<f64>> {
    let number = |word: &str| word.parse().map_err(|_| format!("{} is not a number", excerpt(word)));
    String::from_utf8_lossy(text).split_ascii_whitespace().map(number).collect()
}

fn appended(encoding: &Encoding, offset: usize) -> Result<Vec<u8>> {
    let bytes = encoding.input.bytes(encoding.appended_at(offset)?);
    if !encoding.appended_as_base64 {
        return Ok(bytes);
    }
    from_base64(bytes.split(|&byte| byte == b'<').next().unwrap_or(&bytes))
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
        stored.split_off(..encoding.size_width()).map(|bytes| encoding.size(bytes)).ok_or_else(|| CUT_SHORT.to_owned())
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
