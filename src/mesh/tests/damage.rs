//! Fuzzes the readers with damaged copies of the samples. `FUZZ_ROUNDS` asks for a longer run.

use super::*;
use crate::ErrorKind;
use crate::mesh::Locator;

const WORDS: [&str; 14] =
    ["0", "1", "2", "4", "11", "-1", "nan", "1e308", "1e-308", "4294967295", "999999999999999999", "$End", "<", "\n"];

fn damage(bytes: &mut Vec<u8>, random: &mut Random) {
    // Half of the changes go near the start, where the structure is.
    let at = (random.unit().powi(1 + 3 * random.below(2) as i32) * bytes.len() as f64) as usize;
    let end = (at + 1 + random.below(16)).min(bytes.len());
    match random.below(8) {
        0 => bytes.truncate(at + 1),
        1 => bytes[at] ^= 1 << random.below(8),
        2 => bytes[at..end].fill([0, 0x7F, 0xFF][random.below(3)]),
        3 => drop(bytes.drain(at + 1..end)),
        4 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
        5 => bytes[at] = b'0' + random.below(10) as u8,
        _ => {
            let is_number = |byte: &&u8| b"0123456789.-".contains(byte);
            let start = at - bytes[..at].iter().rev().take_while(is_number).count();
            let end = at + bytes[at..].iter().take_while(is_number).count();
            bytes.splice(start..end, WORDS[random.below(WORDS.len())].bytes());
        }
    }
}

/// Every damaged file must be usable, or be refused as bad input by name.
fn fuzz(paths: impl IntoIterator<Item = PathBuf>, read_and_use: impl Fn(&Path, &[u8]) -> crate::Result<()>) {
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(300, |rounds| rounds.parse().unwrap());
    for path in paths {
        let name = &*path.file_name().unwrap().to_string_lossy();
        let original = std::fs::read(&path).unwrap();
        for seed in 0..rounds {
            let (mut bytes, mut random) = (original.clone(), Random(seed));
            (0..=random.below(3)).for_each(|_| damage(&mut bytes, &mut random));
            let attempt = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| read_and_use(&path, &bytes)));
            if let Err(error) = attempt.unwrap_or_else(|_| panic!("{name} with seed {seed}")) {
                assert!(error.kind() == ErrorKind::Input && error.to_string().contains(name), "seed {seed}: {error}");
            }
        }
    }
}

#[test]
fn damaged_meshes_never_panic() {
    fuzz(gmsh::RODS.map(sample), |path, bytes| {
        slices::same_on_all_layouts(path, bytes, &[2 + bytes.len() % 4])?;
        let mesh = super::parse_mesh(path, bytes)?;
        let mesh = alone(|actor| refine(actor, &mesh, |cell| cell.0 == 0))?.mesh;
        assert!(mesh.length_scale().is_normal() && measure(&mesh).is_normal());
        assert!(Locator::new(&mesh).locate(&mesh, mesh.map(CellId(0)).centroid()).is_some());
        Ok(())
    });
}

#[test]
fn damaged_data_files_never_panic() {
    let points: Vec<Point> = (0..5).map(|k| [0.4 + f64::from(k), 0.3, 0.2]).chain([[2.5, 1.01, 0.5]]).collect();
    for name in ["U", "zone <k>"] {
        fuzz(fields::ROWS.map(sample), |path, bytes| {
            fields::values(&fields::load(path, bytes, name, &[2 + bytes.len() % 4])?, &points).map(drop)
        });
    }
}

#[test]
fn damaged_files_of_vtk_and_mixed_meshes_never_panic() {
    let files = || foreign::probes().iter().filter(|probe| probe.is_fuzzed).map(|probe| probe.file.clone());
    fuzz(files(), |path, bytes| {
        fields::values(&fields::load(path, bytes, "f", &[2 + bytes.len() % 2])?, &[[0.3, 0.2, 0.1], [1.02, 0.5, 0.5]])
            .map(drop)
    });
    fuzz(files().chain([foreign::mixed(2, false)]), |path, bytes| {
        slices::same_on_all_layouts(path, bytes, &[2 + bytes.len() % 2])?;
        parse_mesh(path, bytes).map(|mesh| assert!(mesh.length_scale().is_normal()))
    });
}
