//! Writes every frame that passes a port to a pcapng file.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};

/// The resolution of the timestamps, as a negative power of ten.
const NANOSECONDS: u8 = 9;
const INBOUND: u32 = 1;
const OUTBOUND: u32 = 2;

pub(super) struct Capture(PcapNgWriter<BufWriter<File>>);

impl Capture {
    /// Creates the file, with one pcapng interface for each of `names`.
    pub fn create(path: &Path, names: impl Iterator<Item = String>) -> Result<Self> {
        let file = File::create_new(path)
            .with_context(|| format!("cannot create {}, which must be new", path.display()))?;
        let mut writer = PcapNgWriter::new(BufWriter::new(file))?;
        for name in names {
            let options = vec![
                InterfaceDescriptionOption::IfName(name.into()),
                InterfaceDescriptionOption::IfTsResol(NANOSECONDS),
            ];
            writer.write_pcapng_block(InterfaceDescriptionBlock {
                linktype: DataLink::ETHERNET,
                snaplen: 0,
                options,
            })?;
        }
        writer.get_mut().flush()?;
        Ok(Self(writer))
    }

    /// Appends a frame and flushes the file, because a signal may end the switch at any time.
    pub fn add(&mut self, interface: usize, is_sent: bool, frame: &[u8]) -> Result<()> {
        let direction = if is_sent { OUTBOUND } else { INBOUND };
        self.0.write_pcapng_block(EnhancedPacketBlock {
            interface_id: interface as u32,
            timestamp: SystemTime::now().duration_since(UNIX_EPOCH)?,
            original_len: frame.len() as u32,
            data: frame.into(),
            options: vec![EnhancedPacketOption::Flags(direction)],
        })?;
        self.0.get_mut().flush().context("cannot write the capture")
    }
}
