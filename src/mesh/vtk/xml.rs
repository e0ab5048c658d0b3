//! The structure of one of VTK's XML files.

use std::array::from_fn;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::array::{Array, Compressor, Encoding, Storage};
use super::fault::{Result, excerpt};
use super::markup::Markup;
use super::piece::{Lattice, Piece, Topology};
use crate::mesh::vector::add_scaled;

const KINDS: [&str; 8] = [
    "UnstructuredGrid",
    "PolyData",
    "ImageData",
    "RectilinearGrid",
    "StructuredGrid",
    "MultiBlockDataSet",
    "PartitionedDataSet",
    "Collection",
];
const HOW_TO_CONVERT: &str = "ParaView converts other formats: apply Merge Blocks, then save the data as .vtu";

struct Parser<'a> {
    encoding: &'a mut Encoding,
    pieces: Vec<Piece>,
    /// The elements around the next one, each with the name of the block that it is in.
    open: Vec<(String, Option<String>)>,
    /// Of an image, from its index zero.
    image: Lattice,
}

/// Reads the tags, and notes where the data are and how they are encoded.
pub fn parse(encoding: &mut Encoding) -> Result<Vec<Piece>> {
    let markup = Markup::read(&encoding.input)?;
    encoding.appended = markup.appended.clone();
    let mut reader = Reader::from_str(&markup.xml);
    let mut parser = Parser { encoding, pieces: Vec::new(), open: Vec::new(), image: Lattice::default() };
    loop {
        match parser.next_event(&mut reader, &markup) {
            Ok(true) => {}
            Ok(false) => return Ok(parser.pieces),
            Err(message) => {
                let line = markup.line(&parser.encoding.input, reader.buffer_position() as usize);
                return Err(format!("line {line}: {message}"));
            }
        }
    }
}

fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    let value = element.try_get_attribute(name).ok().flatten()?.value;
    Some(quick_xml::escape::unescape(&value).map_or_else(|_| value.to_string(), |value| value.into_owned()))
}

fn count(element: &BytesStart, name: &str, default: usize) -> Result<usize> {
    match attribute(element, name).unwrap_or_default().trim() {
        "" => Ok(default),
        value => value.parse().map_err(|_| format!("{name} is {}, not a count", excerpt(value))),
    }
}

fn numbers<const N: usize>(element: &BytesStart, name: &str) -> Result<Option<[f64; N]>> {
    let Some(text) = attribute(element, name).filter(|text| !text.trim().is_empty()) else { return Ok(None) };
    let numbers = text.split_whitespace().map(|word| word.parse().ok().filter(|x: &f64| x.is_finite()));
    let numbers = numbers.collect::<Option<Vec<_>>>().and_then(|numbers| numbers.try_into().ok());
    numbers
        .map(Some)
        .ok_or_else(|| format!("{name} is {}, and should be {}", excerpt(&text), crate::format::counted(N, "number")))
}

impl Parser<'_> {
    /// Takes in one piece of XML, and says whether more follows.
    fn next_event(&mut self, reader: &mut Reader<&[u8]>, markup: &Markup) -> Result<bool> {
        let (parent, block) = self.open.last().cloned().unwrap_or_default();
        match reader.read_event().map_err(|error| format!("the file is damaged or cut short: {error}"))? {
            Event::Start(element) => {
                self.element(&element, &parent, block.clone())?;
                self.open.push((element.name().0.to_owned(), attribute(&element, "name").or(block)));
            }
            Event::Empty(element) => self.element(&element, &parent, block)?,
            Event::End(_) => drop(self.open.pop()),
            Event::Text(content) if parent == "DataArray" && self.is_in_piece(2) => {
                if let Some(array) = self.pieces.last_mut().and_then(|piece| piece.arrays.last_mut()) {
                    array.content.extend(content.parse().ok().and_then(|text: usize| markup.texts.get(text)).cloned());
                }
            }
            Event::Eof if matches!(parent.as_str(), "" | "AppendedData") => return Ok(false),
            Event::Eof => {
                return Err(format!("the file ends inside <{parent}>. It was cut short: save or copy it again"));
            }
            _ => {}
        }
        Ok(true)
    }

    /// Whether a piece is so many elements further out than the innermost.
    fn is_in_piece(&self, depth: usize) -> bool {
        self.open.iter().rev().nth(depth).is_some_and(|(element, _)| element == "Piece")
    }

    fn element(&mut self, element: &BytesStart, parent: &str, block: Option<String>) -> Result<()> {
        let word = |name| attribute(element, name).unwrap_or_default();
        match element.name().0 {
            "VTKFile" => {
                if !KINDS.iter().any(|kind| word("type").ends_with(kind)) {
                    return Err(format!("it holds {}, which is not read. {HOW_TO_CONVERT}", excerpt(&word("type"))));
                }
                self.encoding.big_endian = word("byte_order") == "BigEndian";
                self.encoding.wide_headers = word("header_type").ends_with("64");
                self.encoding.compressor = Compressor::named(&word("compressor"))?;
            }
            _ if parent.is_empty() => return Err(format!("this XML file is not one of VTK's. {HOW_TO_CONVERT}")),
            "ImageData" => {
                let spacing = numbers(element, "Spacing")?.unwrap_or([1.0; 3]);
                let direction = numbers(element, "Direction")?.unwrap_or(from_fn::<_, 9, _>(|k| f64::from(k % 4 == 0)));
                self.image.origin = numbers(element, "Origin")?.unwrap_or_default();
                self.image.steps = from_fn(|axis| from_fn(|row| spacing[axis] * direction[3 * row + axis]));
            }
            "Piece" => self.piece(element, parent)?,
            "DataSet" => self.pieces.push(Piece {
                source: attribute(element, "file").filter(|file| !file.is_empty()),
                name: attribute(element, "name").or(block).filter(|name| !name.is_empty()),
                time: numbers(element, "timestep")?.map(|[time]| time),
                part: attribute(element, "part").map(|part| format!("{} {part}", word("group"))),
                ..Piece::default()
            }),
            "DataArray" | "Array" => self.array(element, parent)?,
            "AppendedData" => self.encoding.appended_as_base64 = word("encoding") == "base64",
            _ => {}
        }
        Ok(())
    }

    fn piece(&mut self, element: &BytesStart, parent: &str) -> Result<()> {
        let mut piece = Piece { source: attribute(element, "Source"), ..Piece::default() };
        (piece.point_count, piece.cell_count) =
            (count(element, "NumberOfPoints", 0)?, count(element, "NumberOfCells", 0)?);
        if parent == "PolyData" {
            let [a, b, c, d] = Topology::LISTS.map(|list| count(element, &format!("NumberOf{list}"), 0));
            let counts = [a?, b?, c?, d?];
            (piece.topology, piece.cell_count) =
                (Topology::Surface(counts), counts.into_iter().fold(0, usize::saturating_add));
        } else if let Some(extent) = numbers::<6>(element, "Extent")?.filter(|_| piece.source.is_none()) {
            let Lattice { origin, steps, .. } = self.image;
            let origin = (0..3).fold(origin, |origin, axis| add_scaled(origin, extent[2 * axis], steps[axis]));
            let sizes = from_fn(|axis| (extent[2 * axis + 1] - extent[2 * axis] + 1.0) as usize);
            piece.set_lattice(Lattice { sizes, origin, steps });
        }
        self.pieces.push(piece);
        Ok(())
    }

    fn array(&mut self, element: &BytesStart, parent: &str) -> Result<()> {
        let word = |name| attribute(element, name).unwrap_or_default();
        let storage = match word("format").as_str() {
            "binary" => Storage::Base64,
            "appended" => Storage::Appended(count(element, "offset", 0)?),
            _ => Storage::Text,
        };
        if let Storage::Appended(offset) = storage {
            self.encoding.offsets.push(offset);
        }
        let (parent, name, number_type) = (parent.to_owned(), word("Name"), word("type"));
        let (components, is_in_piece) = (count(element, "NumberOfComponents", 1)?, self.is_in_piece(1));
        if let Some(piece) = self.pieces.last_mut().filter(|_| is_in_piece) {
            if parent == "Cells" && ["faces", "polyhedron_to_faces"].contains(&name.as_str()) {
                piece.topology = Topology::Faces;
            }
            piece.arrays.push(Array {
                parent,
                name,
                number_type,
                components,
                storage,
                content: Vec::new(),
                length: None,
            });
        }
        Ok(())
    }
}
