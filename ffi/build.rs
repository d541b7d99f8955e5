//! Gives the shared library a name of its own. Without one, a program would look for the library at
//! the path where it lay when the program was linked.

fn main() {
    match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("linux" | "android") => println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libpomo.so"),
        Ok("macos" | "ios") => {
            println!("cargo::rustc-cdylib-link-arg=-Wl,-install_name,@rpath/libpomo.dylib")
        }
        _ => {}
    }
}
