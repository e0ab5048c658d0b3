//! Settings of glibc's allocator for many threads. Other allocators are left as they are.
#![allow(unsafe_code)]

/// Each time that a thread's heap grows or shrinks, it locks the address space against the page faults of all others.
/// So a heap takes all its addresses at once and keeps them. Only arrays that are too large to matter go back.
pub(crate) fn spare_the_kernel() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    for (setting, bytes) in [(libc::M_TOP_PAD, 64 << 20), (libc::M_MMAP_THRESHOLD, 4 << 20)] {
        set(setting, bytes);
    }
}

/// glibc has eight heaps for each CPU, so on the machine that a process poses as, no two actors would share one.
pub(crate) fn give_heaps_to(_actors: usize) {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    set(libc::M_ARENA_MAX, i32::try_from(_actors + 8).unwrap_or(i32::MAX));
}

#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn set(setting: libc::c_int, value: libc::c_int) {
    // Addresses are scarce under `ulimit -v`.
    if macrohdg_topology::process_limit().is_none() {
        // SAFETY: `mallopt` takes any numbers, and sets them under the allocator's own lock.
        unsafe { libc::mallopt(setting, value) };
    }
}
