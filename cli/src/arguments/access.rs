//! The arguments of the commands that say who shares a space.

use std::path::PathBuf;

use clap::Args;
use pomodb::Role;

use super::parsers::role;

#[derive(Debug, Args)]
pub struct Founding {
    /// Found the space with a key that is written to this new file and not kept, so that every
    /// device can be revoked, and the space outlives its admins
    #[arg(long, value_name = "FILE")]
    pub recovery_key: Option<PathBuf>,
}

#[derive(Debug, Args)]
pub struct Grant {
    #[command(flatten)]
    pub change: Change,
    /// A relay stores and forwards commits, and cannot read them [default: writer, or with --name,
    /// the role that it has, even none]
    #[arg(long, value_parser = role())]
    pub role: Option<Role>,
    /// What to call the device
    #[arg(long)]
    pub name: Option<String>,
}

#[derive(Debug, Args)]
pub struct Change {
    /// What `pomo id` prints on that device, or its name
    pub device: String,
    /// Say when this replica last heard from the device and what would be void, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Act as the space's founder, on any replica that holds the space
    #[arg(long, value_name = "FILE")]
    pub recovery_key: Option<PathBuf>,
}

#[derive(Debug, Args)]
pub struct Voided {
    /// Make this device's void writes count again, and list its void grants
    #[arg(long, value_name = "DEVICE")]
    pub restore: Option<String>,
    /// Also make those grants and revocations again, and restore the devices that they admit
    #[arg(long, requires = "restore")]
    pub with_grants: bool,
    /// First give this device the keys that only the founder has, and make the grants as the
    /// founder
    #[arg(long, value_name = "FILE", requires = "restore")]
    pub recovery_key: Option<PathBuf>,
}
