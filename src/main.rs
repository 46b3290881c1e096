//! The `tertium` command.

#[cfg(target_os = "linux")]
mod heap;

#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: heap::Heap = heap::Heap::new();

#[cfg(not(target_os = "linux"))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The milliseconds for which mimalloc keeps freed memory. The bindings have no name for it.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;

fn main() -> std::process::ExitCode {
    // With the default of a second, wide programs peak a tenth higher. With 0, page faults cost time.
    // SAFETY: options must be set while no other thread runs, and none has been started.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, 1) };
    tertium::cli::main()
}
