//! Retry counters of Wi-Fi stations, and ad-hoc cells, through nl80211.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use neli::consts::genl::{CtrlAttr, CtrlCmd};
use neli::consts::nl::{GenlId, NlmF};
use neli::consts::rtnl::{Nda, Nud, RtAddrFamily, Rtm, Rtn};
use neli::consts::socket::NlFamily;
use neli::genl::{AttrTypeBuilder, Genlmsghdr, GenlmsghdrBuilder, Nlattr, NlattrBuilder};
use neli::rtnl::{Ndmsg, NdmsgBuilder};
use neli::types::Buffer;
use neli::{Size, ToBytes};

use super::netlink::{failed, request};
use crate::daemon::radio::{HeardCell, Totals};

// From <linux/nl80211.h>.
const GET_STATION: u8 = 17;
const IFINDEX: u16 = 3;
const MAC: u16 = 6;
const STA_INFO: u16 = 21;
const TX_PACKETS: u16 = 10;
const TX_RETRIES: u16 = 11;
const GET_SCAN: u8 = 32;
const BSS: u16 = 47;
const BSSID: u16 = 1;
const FREQUENCY: u16 = 2;
const CAPABILITY: u16 = 5;
const ELEMENTS: u16 = 6;
const STATUS: u16 = 9;
const SEEN_MS_AGO: u16 = 10;
const IBSS_JOINED: u32 = 2;
// From IEEE 802.11.
const IBSS_CAPABILITY: u16 = 2;
const SSID_ELEMENT: u8 = 0;

type Message = Genlmsghdr<u8, u16>;

/// The counters of the stations that these radios send to directly. Behind an access point there
/// is only that one, whose retries say nothing of any one neighbour.
pub(in crate::daemon) fn retry_totals(radios: &[u32]) -> io::Result<Totals> {
    let nl80211 = family("nl80211")?;
    let neighbours = neighbours()?;
    let mut totals = Totals::new();
    for &index in radios {
        let question = message(GET_STATION, attribute(IFINDEX, index)?)?;
        for (mac, counters) in request(NlFamily::Generic, nl80211, NlmF::DUMP, question, station)? {
            let entries = neighbours
                .iter()
                .filter(|entry| entry.index == index && entry.mac == mac);
            totals.extend(entries.map(|entry| ((index, entry.address), counters)));
        }
    }
    Ok(totals)
}

/// The ad-hoc cells among the networks that a radio has heard.
pub(in crate::daemon) fn ad_hoc_cells(radio: u32) -> io::Result<Vec<HeardCell>> {
    let question = message(GET_SCAN, attribute(IFINDEX, radio)?)?;
    request(
        NlFamily::Generic,
        family("nl80211")?,
        NlmF::DUMP,
        question,
        cell,
    )
}

fn cell(reply: &Message) -> Option<HeardCell> {
    let attributes = reply.attrs().get_attr_handle();
    let bss = attributes.get_nested_attributes::<u16>(BSS).ok()?;
    let bytes = |kind| Some(bss.get_attribute(kind)?.nla_payload().as_ref());
    let number = |kind| bss.get_attr_payload_as::<u32>(kind).ok();
    let capability = bss.get_attr_payload_as::<u16>(CAPABILITY).ok()?;
    // A beacon's first element is its SSID.
    let [SSID_ELEMENT, len, rest @ ..] = bytes(ELEMENTS)? else {
        return None;
    };
    (capability & IBSS_CAPABILITY != 0).then_some(HeardCell {
        bssid: bytes(BSSID)?.try_into().ok()?,
        ssid: rest.get(..usize::from(*len))?.to_vec(),
        frequency_mhz: number(FREQUENCY)?,
        joined: number(STATUS) == Some(IBSS_JOINED),
        age: Duration::from_millis(number(SEEN_MS_AGO).unwrap_or(0).into()),
    })
}

fn family(name: &str) -> io::Result<u16> {
    let question = message(
        CtrlCmd::Getfamily.into(),
        attribute(CtrlAttr::FamilyName.into(), name)?,
    )?;
    let id = |reply: &Message| {
        reply
            .attrs()
            .get_attr_handle()
            .get_attr_payload_as(CtrlAttr::FamilyId.into())
            .ok()
    };
    let ids = request(NlFamily::Generic, GenlId::Ctrl, NlmF::ACK, question, id)?;
    Ok(*ids.first().ok_or(io::ErrorKind::NotFound)?)
}

/// A station's hardware address, frames and retries. Not every driver counts them.
///
/// Their ratio is a lower bound. In Linux 6.12 the frames are counted singly, but mac80211 takes
/// retries only from the first frame of an aggregate (`ieee80211_tx_get_rates`), which is how ath9k
/// and iwlwifi report. mt7921 keeps a count of its own, for each frame.
fn station(reply: &Message) -> Option<(Vec<u8>, (u32, u32))> {
    let attributes = reply.attrs().get_attr_handle();
    let mac = attributes
        .get_attribute(MAC)?
        .nla_payload()
        .as_ref()
        .to_vec();
    let details = attributes.get_nested_attributes::<u16>(STA_INFO).ok()?;
    let counter = |kind| details.get_attr_payload_as::<u32>(kind).ok();
    Some((mac, (counter(TX_PACKETS)?, counter(TX_RETRIES)?)))
}

/// An entry of the ARP or neighbour discovery table.
struct Neighbour {
    index: u32,
    mac: Vec<u8>,
    address: IpAddr,
}

fn neighbours() -> io::Result<Vec<Neighbour>> {
    let all = NdmsgBuilder::default()
        .ndm_family(RtAddrFamily::Unspecified)
        .ndm_index(0)
        .ndm_state(Nud::empty())
        .ndm_type(Rtn::Unspec)
        .build();
    request(
        NlFamily::Route,
        Rtm::Getneigh,
        NlmF::DUMP,
        all.map_err(failed)?,
        neighbour,
    )
}

fn neighbour(entry: &Ndmsg) -> Option<Neighbour> {
    let attributes = entry.rtattrs().get_attr_handle();
    let bytes = |kind| Some(attributes.get_attribute(kind)?.rta_payload().as_ref());
    let address = bytes(Nda::Dst)?;
    let v4 = <[u8; 4]>::try_from(address).map(IpAddr::from);
    Some(Neighbour {
        index: entry.ndm_index().cast_unsigned(),
        mac: bytes(Nda::Lladdr)?.to_vec(),
        address: v4
            .or(<[u8; 16]>::try_from(address).map(IpAddr::from))
            .ok()?,
    })
}

fn attribute(kind: u16, payload: impl Size + ToBytes) -> io::Result<Nlattr<u16, Buffer>> {
    let kind = AttrTypeBuilder::default()
        .nla_type(kind)
        .build()
        .map_err(failed)?;
    NlattrBuilder::default()
        .nla_type(kind)
        .nla_payload(payload)
        .build()
        .map_err(failed)
}

fn message(command: u8, attribute: Nlattr<u16, Buffer>) -> io::Result<Message> {
    let attributes = [attribute].into_iter().collect();
    GenlmsghdrBuilder::default()
        .cmd(command)
        .version(1)
        .attrs(attributes)
        .build()
        .map_err(failed)
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use neli::FromBytesWithInput;

    use super::*;

    #[test]
    fn the_kernel_answers_the_questions_that_need_no_radio() {
        assert_eq!(i32::from(family("nlctrl").unwrap()), libc::GENL_ID_CTRL);
        assert_eq!(
            family("no such thing").unwrap_err().kind(),
            io::ErrorKind::NotFound
        );
        neighbours().unwrap();
    }

    /// Replies are spelt out in the kernel's numbers, so that a wrong constant above fails a test.
    fn reply(words: &[[u8; 4]]) -> Message {
        let bytes = words.as_flattened();
        Message::from_bytes_with_input(&mut Cursor::new(bytes), bytes.len()).unwrap()
    }

    #[test]
    #[cfg(target_endian = "little")]
    fn a_station_gives_its_counters() {
        #[rustfmt::skip]
        let reply = reply(&[
            [19, 1, 0, 0],
            [8, 0, 3, 0], [2, 0, 0, 0],                 // the interface
            [10, 0, 6, 0], [2, 0, 0, 0], [1, 7, 0, 0],  // the station
            [36, 0, 21, 0],
            [8, 0, 9, 0], [171, 0, 0, 0],               // received
            [8, 0, 10, 0], [25, 0, 0, 0],               // sent
            [8, 0, 11, 0], [30, 0, 0, 0],               // retries
            [8, 0, 12, 0], [5, 0, 0, 0],                // failed
        ]);
        assert_eq!(station(&reply), Some((vec![2, 0, 0, 0, 1, 7], (25, 30))));
    }

    /// Cut down from what Linux 6.1 answered for a simulated radio.
    #[test]
    #[cfg(target_endian = "little")]
    fn a_scan_result_gives_an_ad_hoc_cell_and_no_access_point() {
        #[rustfmt::skip]
        let with = |capability| reply(&[
            [34, 1, 0, 0],
            [60, 0, 47, 0],
            [10, 0, 1, 0], [2, 0x75, 0x6b, 0x61], [0x69, 0, 0, 0],
            [10, 0, 6, 0], [0, 4, b'm', b'e'], [b's', b'h', 0, 0],
            [6, 0, 5, 0], [capability, 0, 0, 0],
            [8, 0, 2, 0], [0x85, 9, 0, 0],
            [8, 0, 10, 0], [0x6c, 0x15, 0, 0],
            [8, 0, 9, 0], [2, 0, 0, 0],
        ]);
        let expected = HeardCell {
            bssid: [2, 0x75, 0x6b, 0x61, 0x69, 0],
            ssid: b"mesh".into(),
            frequency_mhz: 2437,
            joined: true,
            age: Duration::from_millis(5484),
        };
        assert_eq!(cell(&with(2)), Some(expected));
        assert_eq!(cell(&with(1)), None);
    }
}
