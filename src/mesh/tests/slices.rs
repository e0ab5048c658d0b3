//! Several actors make of a Gmsh file what one makes of it.

use macrohdg_runtime::{Job, Options};

use super::gmsh::{RODS, msh};
use super::*;
use crate::Result;
use crate::mesh::input::Input;
use crate::mesh::read::roots;
use crate::mesh::roots::Roots;
use crate::rendezvous::Slabs;

/// The shares of all actors as one.
fn joined(shares: Vec<Result<Roots>>) -> Result<Roots> {
    assert!(shares.iter().all(|share| share.as_ref().err() == shares[0].as_ref().err()));
    let shares = shares.into_iter().collect::<Result<Vec<_>>>()?;
    let slabs = Slabs { count: shares.iter().map(|share| share.cells.len()).sum(), actors: shares.len() };
    let mut whole = Roots { cells: Vec::new(), bulges: Vec::new(), facets: Vec::new(), ..shares[0].clone() };
    for (actor, share) in shares.into_iter().enumerate() {
        assert!(share.cells.iter().map(|cell| cell.number as usize).eq(slabs.of(actor)));
        assert_eq!(format!("{:?}", share.groups), format!("{:?}", whole.groups));
        whole.cells.extend(share.cells);
        whole.bulges.extend(share.bulges);
        whole.bulges.resize(whole.cells.len(), None);
        whole.facets.extend(share.facets);
    }
    whole.facets.sort_by_key(|&(key, _)| key);
    Ok(whole)
}

/// What one actor reads, once each of these numbers of actors has given the same cells or the same error.
#[track_caller]
pub fn same_on_all_layouts(path: &Path, bytes: &[u8], layouts: &[usize]) -> Result<Roots> {
    let input = std::sync::Arc::new(Input::of_bytes(path, bytes));
    let on = |actors| joined(Job::local().run(&Options::with_threads(actors), |actor| Ok(roots(actor, &input)))?);
    let alone = on(1);
    for &actors in layouts {
        let together = on(actors);
        assert_eq!(together.as_ref().err(), alone.as_ref().err(), "{actors} actors");
        assert!(format!("{together:?}") == format!("{alone:?}"), "{actors} actors read other cells");
    }
    alone
}

#[test]
fn every_format_is_read_in_slices() {
    for path in RODS.map(sample) {
        let alone = same_on_all_layouts(&path, &std::fs::read(&path).unwrap(), &[2, 3, 40]);
        let input = Input::open(&path, "mesh").unwrap().into();
        let from_disk = Job::local().run(&Options::with_threads(4), |actor| Ok(roots(actor, &input))).unwrap();
        assert!(format!("{:?}", joined(from_disk).unwrap()) == format!("{:?}", alone.unwrap()));
    }
}

/// A row of 300 triangles, with the given record after each.
fn strip(after: impl Fn(usize) -> Option<String>) -> String {
    let nodes = Vec::from_iter((0..302).map(|k| format!("{} {} 0", k / 2, k % 2)));
    let elements = (1..=300).flat_map(|k| [Some(format!("2 1 {k} {} {}", k + 1, k + 2)), after(k)]).flatten();
    msh(&nodes.join(", "), &Vec::from_iter(elements).join(", "))
}

#[test]
fn records_of_version_2_may_come_in_any_order_and_on_any_lines() {
    let read = |text: String| same_on_all_layouts(Path::new("strip.msh"), text.as_bytes(), &[2, 11]).unwrap();
    let plain = read(strip(|_| None));
    let corners = |roots: &Roots| Vec::from_iter(roots.cells.iter().map(|cell| cell.corners));
    let mixed = read(strip(|k| Some(format!("1 5 {k} {}", k + 2))));
    // Two lines that together are as long as two triangles mislead the bisection.
    let hidden = read(strip(|k| (k == 9).then(|| "1 5 1 3, 1 5 2 4".into())).replace("\n10 1 1 5", "\n10 1 3 5 0 0"));
    let wrapped = read(strip(|_| None).replace(" 2 1 1 ", " 2 1\n1 "));
    assert!([&mixed, &hidden, &wrapped].iter().all(|roots| corners(roots) == corners(&plain)));
    assert_eq!((plain.cells.len(), mixed.facets.len(), hidden.facets.len()), (300, 300, 2));
}

#[test]
fn a_cell_that_is_listed_again_joins_the_groups_of_both() {
    let text = strip(|k| (k > 200).then(|| format!("2 {} {} {} {}", 2 + k % 3, k - 198, k - 200, k - 199)));
    let roots = same_on_all_layouts(Path::new("strip.msh"), text.as_bytes(), &[2, 11]).unwrap();
    assert_eq!(roots.cells.len(), 300);
    for cell in roots.cells {
        let again = (cell.tag <= 100).then(|| 1 + (cell.tag as u32 + 200) % 3);
        assert_eq!(roots.groups.members(cell.groups), Vec::from_iter([0].into_iter().chain(again)));
    }
}
