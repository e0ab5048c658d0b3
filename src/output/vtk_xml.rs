//! VTK's XML formats: arrays compressed in parallel, and the files that hold or list them.

use std::io::{self, Write};

use bytemuck::Pod;
use flate2::Compression;
use rayon::prelude::*;

use super::markup::Escaped;
use super::zlib::deflate;

/// Large enough to compress well, small enough to stay in a core's cache.
const BLOCK_BYTES: usize = 1 << 18;
const SAMPLE_BYTES: usize = 1 << 14;

/// A type of number that VTK knows.
pub trait Number: Pod {
    const NAME: &str;
}

impl Number for u8 {
    const NAME: &str = "UInt8";
}
impl Number for i32 {
    const NAME: &str = "Int32";
}
impl Number for i64 {
    const NAME: &str = "Int64";
}
impl Number for f64 {
    const NAME: &str = "Float64";
}

/// A data array. It exists only in compressed form.
pub struct Array {
    name: &'static str,
    number: &'static str,
    components: usize,
    /// The number of blocks, the full size of one and of the last, and each one's compressed size.
    header: Vec<u64>,
    blocks: Vec<Vec<u8>>,
}

impl Array {
    /// An array of `groups` runs of `tuples` tuples, where `fill` writes the run with the given index.
    pub fn generate<T: Number>(
        name: &'static str,
        [groups, tuples, components]: [usize; 3],
        fill: impl Fn(usize, &mut [T]) + Sync,
    ) -> Self {
        let length = tuples * components;
        let group_bytes = length * size_of::<T>();
        let per_block = BLOCK_BYTES.div_ceil(group_bytes);
        let compress_block = |block: usize| {
            let range = block * per_block..groups.min((block + 1) * per_block);
            let mut values = vec![T::zeroed(); range.len() * length];
            range.zip(values.chunks_mut(length)).for_each(|(group, run)| fill(group, run));
            compress(bytemuck::cast_slice(&values))
        };
        let blocks: Vec<_> = (0..groups.div_ceil(per_block)).into_par_iter().map(compress_block).collect();
        let sizes = [blocks.len(), per_block * group_bytes, groups % per_block * group_bytes];
        let header = sizes.into_iter().chain(blocks.iter().map(Vec::len)).map(|size| size as u64).collect();
        Self { name, number: T::NAME, components, header, blocks }
    }

    fn bytes(&self) -> impl Iterator<Item = &[u8]> {
        [bytemuck::cast_slice(&self.header)].into_iter().chain(self.blocks.iter().map(Vec::as_slice))
    }

    fn attributes(&self) -> String {
        format!(r#"type="{}" Name="{}" NumberOfComponents="{}""#, self.number, self.name, self.components)
    }
}

/// Most fields hardly shrink, and trying is most of the cost of writing them. A sample tells which are just stored.
fn compress(bytes: &[u8]) -> Vec<u8> {
    let sample = &bytes[..bytes.len().min(SAMPLE_BYTES)];
    let shrinks = 5 * deflate(sample, Compression::fast()).len() < 4 * sample.len();
    deflate(bytes, if shrinks { Compression::fast() } else { Compression::none() })
}

/// An unstructured grid, or one rank's part of it.
pub struct Piece {
    pub point_count: usize,
    pub cell_count: usize,
    pub points: Array,
    /// Connectivity, offsets and types.
    pub cells: Vec<Array>,
    /// The first is what a viewer colours by.
    pub point_data: Vec<Array>,
    pub cell_data: Vec<Array>,
}

impl Piece {
    /// Writes a `.vtu` file.
    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        open(out, "UnstructuredGrid")?;
        writeln!(out, "<UnstructuredGrid>")?;
        writeln!(out, r#"<Piece NumberOfPoints="{}" NumberOfCells="{}">"#, self.point_count, self.cell_count)?;
        let mut offset = 0;
        for (section, attributes, arrays) in self.sections() {
            writeln!(out, "<{section}{attributes}>")?;
            for array in arrays {
                writeln!(out, r#"  <DataArray {} format="appended" offset="{offset}"/>"#, array.attributes())?;
                offset += array.bytes().map(<[u8]>::len).sum::<usize>();
            }
            writeln!(out, "</{section}>")?;
        }
        write!(out, "</Piece>\n</UnstructuredGrid>\n<AppendedData encoding=\"raw\">\n_")?;
        for (_, _, arrays) in self.sections() {
            arrays.iter().flat_map(Array::bytes).try_for_each(|bytes| out.write_all(bytes))?;
        }
        writeln!(out, "\n</AppendedData>\n</VTKFile>")
    }

    /// Writes a `.pvtu` file that joins the files `sources`, whose arrays are like this piece's.
    pub fn write_index(&self, out: &mut dyn Write, sources: impl Iterator<Item = String>) -> io::Result<()> {
        open(out, "PUnstructuredGrid")?;
        writeln!(out, r#"<PUnstructuredGrid GhostLevel="0">"#)?;
        for (section, attributes, arrays) in self.sections().into_iter().filter(|(section, ..)| *section != "Cells") {
            writeln!(out, "<P{section}{attributes}>")?;
            for array in arrays {
                writeln!(out, "  <PDataArray {}/>", array.attributes())?;
            }
            writeln!(out, "</P{section}>")?;
        }
        for source in sources {
            writeln!(out, r#"<Piece Source="{}"/>"#, Escaped(&source))?;
        }
        writeln!(out, "</PUnstructuredGrid>\n</VTKFile>")
    }

    fn sections(&self) -> [(&'static str, String, &[Array]); 4] {
        let active = self.point_data.first().map(|array| format!(r#" Scalars="{}""#, array.name));
        [
            ("PointData", active.unwrap_or_default(), &self.point_data),
            ("CellData", String::new(), &self.cell_data),
            ("Points", String::new(), std::slice::from_ref(&self.points)),
            ("Cells", String::new(), &self.cells),
        ]
    }
}

/// Writes a `.pvd` file that lists a file for each time.
pub fn write_collection<'a>(out: &mut dyn Write, files: impl Iterator<Item = (f64, &'a str)>) -> io::Result<()> {
    open(out, "Collection")?;
    writeln!(out, "<Collection>")?;
    for (time, file) in files {
        writeln!(out, r#"  <DataSet timestep="{time:?}" file="{}"/>"#, Escaped(file))?;
    }
    writeln!(out, "</Collection>\n</VTKFile>")
}

fn open(out: &mut dyn Write, kind: &str) -> io::Result<()> {
    let order = if cfg!(target_endian = "big") { "BigEndian" } else { "LittleEndian" };
    let encoding = r#"header_type="UInt64" compressor="vtkZLibDataCompressor""#;
    writeln!(
        out,
        "<?xml version=\"1.0\"?>\n<VTKFile type=\"{kind}\" version=\"1.0\" byte_order=\"{order}\" {encoding}>"
    )
}
