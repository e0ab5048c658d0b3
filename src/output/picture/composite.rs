//! From what each actor drew to whole pictures: every strip of rows goes to one actor, who colours and compresses it.
//!
//! The strips do not depend on the layout, so neither do the bytes of a picture.

use std::ops::Range;

use macrohdg_runtime::{Actor, Packet, Reader};

use super::canvas::{self, Canvas};
use super::image::{HALO, Image};
use super::png::{self, Strip};
use crate::Result;

/// Fewer would spend more on the halo, and compress worse.
const STRIP_ROWS: usize = 32;

/// Collective. On the first actor, for each view, the solution and the partition as PNG files of this size.
pub fn develop(
    actor: &mut Actor,
    size: [usize; 2],
    views: impl ExactSizeIterator<Item = Canvas>,
) -> Result<Option<Vec<[Vec<u8>; 2]>>> {
    let (me, actors, per_view) = (actor.id(), actor.count(), size[1].div_ceil(STRIP_ROWS));
    let strips = views.len() * per_view;
    let developer = |strip: usize| strip * (actors / strips).max(1) % actors;
    let rows = |strip: usize, halo: usize| {
        let first = strip % per_view * STRIP_ROWS;
        first.saturating_sub(halo)..size[1].min(first + STRIP_ROWS + halo)
    };

    let layers = views.enumerate().flat_map(|(view, canvas)| {
        (view * per_view..(view + 1) * per_view).filter_map(move |strip| {
            let mut packet = Packet::of(&[strip]);
            canvas.pack(rows(strip, HALO), &mut packet).then(|| (developer(strip), packet))
        })
    });
    let received = actor.deliver(layers)?;
    for strip in (0..strips).filter(|&strip| developer(strip) == me) {
        let layers = received.iter().filter_map(|(_, packet)| {
            let mut layer = packet.read();
            (layer.take::<usize>() == [strip]).then_some(layer)
        });
        actor.send_packet(0, &develop_strip(layers, size[0], rows(strip, 0), rows(strip, HALO)));
    }
    actor.flush();
    if me != 0 {
        return Ok(None);
    }

    let read = |packet: &mut Reader| Strip { check: packet.take()[0], blocks: packet.take().to_vec() };
    let receive = |strip| actor.receive_packet(developer(strip), |mut packet| [read(&mut packet), read(&mut packet)]);
    let developed = (0..strips).map(receive).collect::<std::result::Result<Vec<_>, _>>()?;
    let join = |view: &[[Strip; 2]]| [0, 1].map(|kind| png::join(view.iter().map(|strips| &strips[kind]), size));
    Ok(Some(developed.chunks(per_view).map(join).collect()))
}

/// Both pictures of `rows`, from the layers of the rows `around` them.
fn develop_strip<'a>(
    layers: impl Iterator<Item = Reader<'a>>,
    width: usize,
    rows: Range<usize>,
    around: Range<usize>,
) -> Packet {
    let fragments = canvas::compose([width, around.len()], layers);
    let image = Image::new(fragments, width, rows.start - around.start..rows.end - around.start);
    let mut packet = Packet::default();
    for Strip { blocks, check } in [image.solution(), image.partition()].map(|pixels| Strip::new(&pixels, width)) {
        packet.put(&[check]).put(&blocks);
    }
    packet
}
