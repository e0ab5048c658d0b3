//! The colours of values and of actors.

pub type Rgb = [f32; 3];

/// Distinct bands show level sets, can be read off the bar, and compress well.
pub const BANDS: usize = 32;

/// Samples of viridis, which is perceptually uniform and survives colour blindness and grey printing.
const VIRIDIS: [u32; 11] =
    [0x440154, 0x482475, 0x414487, 0x355f8d, 0x2a788e, 0x21918c, 0x22a884, 0x44bf70, 0x7ad151, 0xbddf26, 0xfde725];

/// With more actors than this the colours repeat.
pub const ACTOR_COLOURS: usize = 12;

const PASTELS: [u32; ACTOR_COLOURS] = [
    0x9dc3ea, 0xf6c98b, 0x9fd8be, 0xeeaaa2, 0xc5b3e3, 0xe9e29a, 0xa3dde4, 0xeab8d6, 0xbfd79a, 0xd3bfa6, 0xb0b8ec,
    0xc8ced6,
];

/// The band of a value that lies `fraction` of the way up the colour bar.
pub fn band_of(fraction: f32) -> usize {
    ((fraction * BANDS as f32) as usize).min(BANDS - 1)
}

pub fn of_band(band: usize) -> Rgb {
    let position = band as f32 / (BANDS - 1) as f32 * (VIRIDIS.len() - 1) as f32;
    let below = (position as usize).min(VIRIDIS.len() - 2);
    mix(unpack(VIRIDIS[below]), unpack(VIRIDIS[below + 1]), position - below as f32)
}

pub fn of_actor(actor: usize) -> Rgb {
    unpack(PASTELS[actor % PASTELS.len()])
}

pub fn mix(from: Rgb, to: Rgb, share: f32) -> Rgb {
    std::array::from_fn(|channel| from[channel] + share * (to[channel] - from[channel]))
}

pub fn css([red, green, blue]: Rgb) -> String {
    format!("#{:02x}{:02x}{:02x}", red as u8, green as u8, blue as u8)
}

fn unpack(colour: u32) -> Rgb {
    [16, 8, 0].map(|shift| f32::from((colour >> shift) as u8))
}
