//! Retry counters of Wi-Fi stations, through nl80211.

use std::io;
use std::net::IpAddr;

use neli::consts::genl::{CtrlAttr, CtrlCmd};
use neli::consts::nl::{GenlId, NlmF};
use neli::consts::rtnl::{Nda, Nud, RtAddrFamily, Rtm, Rtn};
use neli::consts::socket::NlFamily;
use neli::genl::{AttrTypeBuilder, Genlmsghdr, GenlmsghdrBuilder, Nlattr, NlattrBuilder};
use neli::rtnl::{Ndmsg, NdmsgBuilder};
use neli::types::Buffer;
use neli::{Size, ToBytes};

use super::netlink::{failed, request};
use crate::daemon::radio::Totals;

// From <linux/nl80211.h>.
const GET_STATION: u8 = 17;
const IFINDEX: u16 = 3;
const MAC: u16 = 6;
const STA_INFO: u16 = 21;
const TX_PACKETS: u16 = 10;
const TX_RETRIES: u16 = 11;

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

    #[test]
    fn a_station_gives_its_counters() {
        let head = |length: u16, kind: u16| [length.to_ne_bytes(), kind.to_ne_bytes()].concat();
        let counter = |kind, value: u32| [head(8, kind), value.to_ne_bytes().into()].concat();
        let mac = vec![2, 0, 0, 0, 0, 7];
        let bytes = [
            vec![19, 1, 0, 0],
            [head(10, MAC), mac.clone(), vec![0, 0]].concat(),
            [
                head(20, STA_INFO),
                counter(TX_RETRIES, 9),
                counter(TX_PACKETS, 40),
            ]
            .concat(),
        ]
        .concat();
        let reply = Message::from_bytes_with_input(&mut Cursor::new(&bytes), bytes.len()).unwrap();
        assert_eq!(station(&reply), Some((mac, (40, 9))));
    }
}
