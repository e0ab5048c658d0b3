//! The XML structure of a VTU or PVTU file.

use std::sync::Arc;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::array::{Array, Compressor, Encoding, Storage};
use super::fault::{HOW_TO_CONVERT, Result, excerpt};
use super::markup::Markup;
use crate::mesh::field::name::choose_name;
use crate::mesh::input::Input;

pub struct Document {
    pub encoding: Encoding,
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
    /// The field with this name. Point data are preferred to cell data.
    pub fn field(&self, name: &str) -> Result<&Array> {
        let fields = self.arrays.iter().filter(|array| array.is_field());
        let name = choose_name(name, fields.map(|array| array.name.as_str()))?;
        let field = self.array("PointData", Some(name)).or_else(|_| self.array("CellData", Some(name)))?;
        match field.components {
            1..=9 => Ok(field),
            other => Err(format!("\"{name}\" has {other} components, and a coefficient has from 1 to 9")),
        }
    }

    /// The first array in an element, with the name if one is given.
    pub fn array(&self, parent: &str, name: Option<&str>) -> Result<&Array> {
        let found =
            self.arrays.iter().find(|array| array.parent == parent && name.is_none_or(|name| array.name == name));
        found.ok_or_else(|| format!("<{parent}> lacks its array {}", name.unwrap_or("of coordinates")))
    }
}

impl Document {
    /// Reads the tags, and notes where the data are.
    pub fn parse(input: Arc<Input>) -> Result<Self> {
        let markup = Markup::read(&input)?;
        input.check().map_err(|error| error.to_string())?;
        let (big_endian, wide_headers, compressor, appended_as_base64, offsets) = Default::default();
        let appended = markup.appended.clone();
        let encoding = Encoding { input, big_endian, wide_headers, compressor, appended, appended_as_base64, offsets };
        let mut document = Self { encoding, pieces: Vec::new() };
        let (mut reader, mut open) = (Reader::from_str(&markup.xml), Vec::new());
        loop {
            match document.next_event(&mut reader, &markup, &mut open) {
                Ok(true) => {}
                Ok(false) => return Ok(document),
                Err(message) => {
                    let line = markup.line(document.input(), reader.buffer_position() as usize);
                    return Err(format!("line {line}: {message}"));
                }
            }
        }
    }

    pub fn input(&self) -> &Input {
        &self.encoding.input
    }

    /// The documents that may hold cells: this one is 0, and that of its piece k is k + 1.
    pub fn document_numbers(&self) -> Vec<usize> {
        let own = self.pieces.iter().any(|piece| piece.cell_count > 0).then_some(0);
        own.into_iter().chain((1..=self.pieces.len()).filter(|&number| self.source(number).is_some())).collect()
    }

    fn source(&self, number: usize) -> Option<&str> {
        self.pieces[number.checked_sub(1)?].source.as_deref()
    }

    pub fn open(self: &Arc<Self>, number: usize) -> Result<Arc<Self>> {
        let Some(source) = self.source(number) else { return Ok(self.clone()) };
        let path = self.input().path().with_file_name("").join(source);
        let input = Input::open(&path, "piece").map_err(|error| error.to_string())?;
        Self::parse(input.into()).map(Arc::new).map_err(|message| self.within(number, message))
    }

    /// Says which of the documents a fault is in.
    pub fn within(&self, number: usize, message: String) -> String {
        self.source(number).map_or(message.clone(), |source| format!("piece {source}: {message}"))
    }

    /// Takes in one piece of XML, and says whether more follows. `open` names the elements around it.
    fn next_event(&mut self, reader: &mut Reader<&[u8]>, markup: &Markup, open: &mut Vec<String>) -> Result<bool> {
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
                    array.content.extend(content.parse().ok().and_then(|text: usize| markup.texts.get(text)).cloned());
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
                    piece.arrays.push(Array { parent, name, number_type, components, storage, content: Vec::new() });
                }
            }
            "AppendedData" => self.encoding.appended_as_base64 = word("encoding") == "base64",
            _ => {}
        }
        Ok(())
    }
}
