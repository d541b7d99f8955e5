//! The API's socket, which only its owner can open, at a path of any length.

use std::fs::{File, Permissions};
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, io};

use pomodb::{ErrorKind, Result};

use super::routes;
use crate::daemon::http::Stopping;
use crate::daemon::{Daemon, http};
use crate::ownership;

const SOCKET_FILE: &str = "api.sock";
const CLIENT_TIMEOUT: Duration = Duration::from_secs(5);

/// Removes the socket's file when it is dropped.
#[derive(Debug)]
pub struct Socket(PathBuf);

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

/// Serves the API in the replica's `directory`, and at `extra`.
pub fn start(
    daemon: &Arc<Daemon>,
    directory: &Path,
    extra: Option<&Path>,
    stopping: &Stopping,
) -> Result<Vec<Socket>> {
    let mut sockets = Vec::new();
    let usual = directory.join(SOCKET_FILE);
    match serve_at(daemon, &usual, stopping) {
        Ok(socket) => {
            ownership::give_socket_away(&usual, directory);
            sockets.push(socket);
        }
        // Some file systems cannot hold a socket, and the daemon syncs all the same.
        Err(error) => tracing::warn!("{}", error.message()),
    }
    if let Some(extra) = extra
        && extra != usual
    {
        sockets.push(serve_at(daemon, extra, stopping)?);
    }
    Ok(sockets)
}

fn serve_at(daemon: &Arc<Daemon>, path: &Path, stopping: &Stopping) -> Result<Socket> {
    let listener = bind(path).map_err(|error| {
        ErrorKind::Io.error(format!("cannot serve the API at {path:?}: {error}"))
    })?;
    let daemon = daemon.clone();
    let stopping = stopping.clone();
    tokio::spawn(async move {
        let accept = || async { Ok(listener.accept().await?.0) };
        let answer = move |request, cancel| routes::answer(daemon.clone(), request, cancel);
        http::serve(accept, answer, stopping).await
    });
    Ok(Socket(path.to_owned()))
}

/// The socket is made in a private folder and then moved, so that it is never open to others.
fn bind(path: &Path) -> io::Result<tokio::net::UnixListener> {
    match fs::symlink_metadata(path) {
        Ok(file) if !file.file_type().is_socket() => {
            return Err(io::Error::other("another kind of file is there"));
        }
        Ok(_) if by_short_path(path, |path| UnixStream::connect(path)).is_ok() => {
            return Err(io::ErrorKind::AddrInUse.into());
        }
        // A socket at which nobody answers was left by a daemon that died, and is replaced.
        _ => {}
    }
    let private = tempfile::Builder::new()
        .prefix(".api")
        .permissions(Permissions::from_mode(0o700))
        .tempdir_in(folder(path))?;
    let draft = private.path().join(SOCKET_FILE);
    let listener = by_short_path(&draft, |path| UnixListener::bind(path))?;
    fs::set_permissions(&draft, Permissions::from_mode(0o600))?;
    fs::rename(&draft, path)?;
    listener.set_nonblocking(true)?;
    tokio::net::UnixListener::from_std(listener)
}

fn folder(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// A socket's address holds about a hundred bytes, so a longer path is reached by another name for
/// its folder.
fn by_short_path<T>(path: &Path, reach: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    if SocketAddr::from_pathname(path).is_ok() {
        return reach(path);
    }
    let name = path.file_name().unwrap_or_default();
    // Linux has a short name for each open folder. Elsewhere a symbolic link gives it one.
    let opened = File::open(folder(path))?;
    let alias = PathBuf::from(format!("/proc/self/fd/{}", opened.as_raw_fd()));
    if alias.is_dir() {
        return reach(&alias.join(name));
    }
    let temporary = tempfile::tempdir_in("/tmp")?;
    let alias = temporary.path().join("link");
    std::os::unix::fs::symlink(folder(path).canonicalize()?, &alias)?;
    reach(&alias.join(name))
}

/// The answer of the daemon that serves `directory`. With HTTP/1.0 the body is all that follows the
/// head.
pub fn get(directory: &Path, route: &str) -> io::Result<String> {
    let mut stream = by_short_path(&directory.join(SOCKET_FILE), |path| {
        UnixStream::connect(path)
    })?;
    stream.set_read_timeout(Some(CLIENT_TIMEOUT))?;
    stream.write_all(format!("GET {route} HTTP/1.0\r\n\r\n").as_bytes())?;
    let answer = io::read_to_string(stream)?;
    match answer.split_once("\r\n\r\n") {
        Some((head, body)) if head.split(' ').nth(1) == Some("200") => Ok(body.to_owned()),
        _ => Err(io::Error::other("it gave no proper answer")),
    }
}
