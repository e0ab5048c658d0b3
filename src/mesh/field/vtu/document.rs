//! The XML structure of a VTU or PVTU file.

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::array::{Array, Compressor, Encoding, Storage};
use super::fault::{HOW_TO_CONVERT, Result, excerpt};
use crate::text;

#[derive(Default)]
pub struct Document<'a> {
    pub encoding: Encoding<'a>,
    pub pieces: Vec<Piece>,
}

pub struct Piece {
    pub point_count: usize,
    pub cell_count: usize,
    pub arrays: Vec<Array>,
    /// In a PVTU file: the file that holds the piece.
    pub source: Option<String>,
}

impl Piece {
    /// The first array in an element, with the name if one is given.
    pub fn array(&self, parent: &str, name: Option<&str>) -> Result<&Array> {
        let found =
            self.arrays.iter().find(|array| array.parent == parent && name.is_none_or(|name| array.name == name));
        found.ok_or_else(|| format!("<{parent}> lacks its array {}", name.unwrap_or("of coordinates")))
    }
}

impl<'a> Document<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut document = Self::default();
        // Raw appended data are not XML, so the parser sees only what comes before them.
        const APPENDED: &[u8] = b"<AppendedData";
        let mut head = bytes;
        if let Some(start) = bytes.windows(APPENDED.len()).position(|window| window[0] == b'<' && window == APPENDED) {
            let mark = bytes[start..].iter().position(|&byte| byte == b'_').ok_or("<AppendedData> is empty")?;
            (head, document.encoding.appended) = (&bytes[..start + mark], &bytes[start + mark + 1..]);
        }
        let xml = text::decode(head);
        let mut reader = Reader::from_str(&xml);
        let mut open = Vec::new();
        loop {
            match document.next_event(&mut reader, &mut open) {
                Ok(true) => {}
                Ok(false) => return Ok(document),
                Err(message) => {
                    let before = xml.bytes().take(reader.buffer_position() as usize);
                    return Err(format!("line {}: {message}", 1 + before.filter(|&byte| byte == b'\n').count()));
                }
            }
        }
    }

    /// Takes in one piece of XML, and says whether more follows. `open` names the elements around it.
    fn next_event(&mut self, reader: &mut Reader<&[u8]>, open: &mut Vec<String>) -> Result<bool> {
        let parent = open.last().map_or("", String::as_str);
        match reader.read_event().map_err(|error| format!("the file is damaged or cut short: {error}"))? {
            Event::Start(element) => {
                self.element(&element, parent)?;
                open.push(element.name().0.to_owned());
            }
            Event::Empty(element) => self.element(&element, parent)?,
            Event::End(_) => drop(open.pop()),
            Event::Text(content) if parent == "DataArray" && open.iter().rev().nth(2).is_some_and(|e| e == "Piece") => {
                if let Some(array) = self.pieces.last_mut().and_then(|piece| piece.arrays.last_mut()) {
                    array.content.push_str(&content);
                }
            }
            Event::Eof if matches!(parent, "" | "AppendedData") => return Ok(false),
            Event::Eof => {
                return Err(format!("the file ends inside <{parent}>. It was cut short: save or copy it again"));
            }
            _ => {}
        }
        Ok(true)
    }

    fn element(&mut self, element: &BytesStart, parent: &str) -> Result<()> {
        let attribute = |name: &str| {
            let value = element.try_get_attribute(name).ok().flatten()?.value;
            Some(quick_xml::escape::unescape(&value).map_or_else(|_| value.to_string(), |value| value.into_owned()))
        };
        let word = |name| attribute(name).unwrap_or_default();
        let count = |name, default| match word(name).trim() {
            "" => Ok(default),
            value => value.parse::<usize>().map_err(|_| format!("{name} is {}, not a count", excerpt(value))),
        };
        match element.name().0 {
            "VTKFile" => {
                if !word("type").ends_with("UnstructuredGrid") {
                    return Err(format!(
                        "it holds {}, not an UnstructuredGrid. {HOW_TO_CONVERT}",
                        excerpt(&word("type"))
                    ));
                }
                self.encoding.big_endian = word("byte_order") == "BigEndian";
                self.encoding.wide_headers = word("header_type").ends_with("64");
                self.encoding.compressor = Compressor::named(&word("compressor"))?;
            }
            _ if parent.is_empty() => return Err(format!("this XML file is not one of VTK's. {HOW_TO_CONVERT}")),
            "Piece" => self.pieces.push(Piece {
                point_count: count("NumberOfPoints", 0)?,
                cell_count: count("NumberOfCells", 0)?,
                arrays: Vec::new(),
                source: attribute("Source"),
            }),
            "DataArray" => {
                let storage = match word("format").as_str() {
                    "binary" => Storage::Base64,
                    "appended" => Storage::Appended(count("offset", 0)?),
                    _ => Storage::Text,
                };
                if let Storage::Appended(offset) = storage {
                    self.encoding.offsets.push(offset);
                }
                let (parent, name, number_type) = (parent.to_owned(), word("Name"), word("type"));
                let components = count("NumberOfComponents", 1)?;
                if let Some(piece) = self.pieces.last_mut() {
                    piece.arrays.push(Array { parent, name, number_type, components, storage, content: String::new() });
                }
            }
            "AppendedData" => self.encoding.appended_as_base64 = word("encoding") == "base64",
            _ => {}
        }
        Ok(())
    }
}
