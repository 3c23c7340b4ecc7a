# shellcheck shell=bash
# n0 is an access point with a beacon every 102 ms and a DTIM in every third. n1 to n3 are stations.
# n4 is a bystander in power save: without it a stream keeps all awake, and no broadcast is held.
#
# Power save is not taken for congestion, multicast that waits for the DTIM is not sent again, and a
# station's scan ends no link. Each habit is first shown on the bare link.
source lib.sh

cat >hostapd.conf <<END
interface=wlan0
ssid=cafe
hw_mode=g
channel=6
beacon_int=100
dtim_period=3
END
on 0 hostapd -B hostapd.conf >/dev/null
associated() { on "$1" iw "wlan$1" link | grep -q ^Connected; }
for n in 0 1 2 3 4; do
    ip -n n$n address add 192.168.1.$((n + 1))/24 broadcast + dev wlan$n
    ((n > 0)) || continue
    ip -n n$n link set wlan$n up
    on $n iw wlan$n set power_save off
    on $n iw wlan$n connect cafe 2437
    eventually "n$n associates" associated $n || give_up
done

bare_ping() { on 1 ping -nq -c 12 -i 0.43 "$@" 2>/dev/null; }
on 1 ping -nq -c 1 192.168.1.3 >/dev/null
expect 'bare link, awake: mean round trip, ms' "$(bare_ping 192.168.1.3 | round_trip avg)" '<' 20
for n in 2 3 4; do on $n iw wlan$n set power_save on; done
sleep 1
expect 'bare link, in power save: mean round trip, ms' "$(bare_ping 192.168.1.3 | round_trip avg)" '>' 30
on 2 sysctl -qw net.ipv4.icmp_echo_ignore_broadcasts=0
expect 'bare link: longest wait of a broadcast, ms' "$(bare_ping -b 192.168.1.255 | round_trip max)" '>' 200

start_keyed 1 2 3
for n in 1 2 3; do eventually "n$n has two neighbours" holds $n status '.neighbors == 2' || give_up; done

# doze FROM TO: both ends' views of their link under two pings a second.
doze() {
    local pings end samples lost
    eventually "n$2 answers n$1" reaches "$1" "$2"
    lost=$(total links_lost "$1" "$2")
    on "$1" ping -nq -i 0.5 -w 30 "$(address "$2")" >pings.txt &
    pings=$!
    while kill -0 $pings 2>/dev/null; do
        tell "$1" neighbors --json >&3 || echo '[]' >&3
        tell "$2" neighbors --json >&4 || echo '[]' >&4
        read -rt "0.0$((RANDOM % 90 + 10))" -u 5
    done 3>"view$1" 4>"view$2" 5<> <(:)
    expect 'links lost' "$(($(total links_lost "$1" "$2") - lost))" == 0
    grep -E 'loss|^rtt' pings.txt
    for end in "$1:$2" "$2:$1"; do
        samples=$(jq -cs --arg name "n${end#*:}" \
            'map(any(.[]; .name == $name and .state == "two-way" and (.congested | not)))' "view${end%:*}")
        expect "n${end%:*} shows n${end#*:} congested or lost, % of $(jq length <<<"$samples") samples" \
            "$(jq 'map(if . then 0 else 1000 end) | add / length | round / 10' <<<"$samples")" '<=' 2
    done
}
echo '== An awake station pings one in power save'
doze 1 2
echo '== Both are in power save'
doze 3 2

# stream GROUP PACKETS GAP MEMBER...: n1 sends. Whatever any node sends leaves the access point once,
# and is counted there.
stream() {
    local group=$1 packets=$2 gap=$3 n i capture probes listeners=()
    for n in "${@:4}"; do
        nsenter --net="/run/netns/n$n" socat -u "UDP4-RECV:5000,ip-add-membership=$group:ukai0" - >"got$n" &
        listeners+=($!)
    done
    nsenter --net=/run/netns/n0 tcpdump -Z root -pi wlan0 -Q out -s 64 -w - 'udp and greater 1000' \
        >air.pcap 2>tcpdump.log &
    capture=$!
    within 20 grep -q listening tcpdump.log
    sleep 2
    bare_ping -b 192.168.1.255 >held.txt &
    probes=$!
    for ((i = 0; i < packets; i++)); do
        printf '%0999d\n' $i
        read -rt "$gap" -u 5
    done 5<> <(:) | on 1 socat -u -b 1000 - "UDP4-DATAGRAM:$group:5000,ip-multicast-if=$(address 1)"
    sleep 3
    kill $capture "${listeners[@]}"
    wait $capture $probes "${listeners[@]}"
    expect 'meanwhile, longest wait of a bare broadcast, ms' "$(round_trip max <held.txt)" '>' 200
    expect "$packets packets $gap s apart: copies of each on the air" \
        "$(jq -n "$(tcpdump -nr - <air.pcap 2>/dev/null | wc -l) / $packets * 100 | round / 100")" '<=' 1.25
    for n in "${@:4}"; do
        expect "n$n got" "$(sort -u "got$n" | wc -l)" '>=' $((packets * 98 / 100))
        expect "n$n got twice" "$(sort "got$n" | uniq -d | wc -l)" == 0
    done
}
echo '== Multicast among stations'
stream 239.1.2.1 300 0.05 2 3
stream 239.1.2.2 30 0.5 2 3

echo '== A station scans'
scan_under_pings 'a scan of 2.4 GHz' 1 2 freq {2412..2462..5} passive
scan_under_pings 'a scan of every channel' 1 2

# It hears a station's broadcast at once, long before the other stations do.
echo '== Multicast when the access point is a node too'
start_keyed 0
for n in 0 1 2 3; do eventually "n$n has three neighbours" holds $n status '.neighbors == 3'; done
sleep 5
stream 239.1.2.3 300 0.05 2 3
stream 239.1.2.4 30 0.5 2 3
finish
