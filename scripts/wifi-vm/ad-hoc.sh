# shellcheck shell=bash
# Four laptops with only link-local addresses. The manual's commands put them in one cell, even if
# they start out of each other's range. A scan ends no link, and `status` names separate cells.
source lib.sh

# Radios hear each other if their masks share a bit.
masks() {
    local n=0 mask
    for mask; do
        echo "$mask" >/sys/kernel/debug/ieee80211/phy$n/hwsim/group
        ((++n))
    done
}
cell() { on "$1" iw "wlan$1" link | awk '/^Joined IBSS/ { print $3 }'; }
is_joined() { [[ $(cell "$1") ]]; }
in_the_cell() { [[ $(cell "$1") == 02:75:6b:61:69:00 ]] && on "$1" iw "wlan$1" info | grep -q 'channel 6 '; }
is_told() { holds "$1" status 'any(.diagnoses[]; .code == "separate_cells")'; }
rejoin() { on "$1" iw "wlan$1" ibss leave && on "$1" iw "wlan$1" ibss join mesh "${@:2}"; }

# one_mesh N...
one_mesh() {
    local n
    for n; do
        eventually "n$n is in the manual's cell" in_the_cell "$n"
        eventually "n$n has $(($# - 1)) neighbours and no diagnosis" \
            holds "$n" status ".neighbors == $# - 1 and .diagnoses == []"
    done
    eventually "n$1 reaches n${*: -1}" reaches "$1" "${@: -1}"
}

echo '== iw'
masks 1 2 4 8
for n in 0 1 2 3; do join_cell $n; done
for n in 0 1 2 3; do eventually "n$n founds a cell alone" is_joined $n; done
masks 1 1 1 1
start_keyed 0 1 2 3
one_mesh 0 1 2 3

# With no access point to come back to, the radio stays away for the whole scan.
echo '== Scans'
scan_under_pings 'a scan of 3 channels' 0 1 freq 2412 2417 2422 passive
scan_under_pings 'a scan of 10 channels' 0 1 freq {2412..2432..5} {2442..2462..5} passive
scan_under_pings 'a scan of 20 channels' 0 1 freq {2412..2432..5} {2442..2462..5} {5180..5320..20} 5500 5520 passive
expect 'that took the radio away for, ms' "$away_ms" '>' 2000

echo '== Two cells of two, on one channel'
for n in 2 3; do rejoin $n 2437 fixed-freq 02:75:6b:61:69:01; done
for n in 0 2; do eventually "n$n has a neighbour, and is told" holds $n status \
    '.neighbors == 1 and any(.diagnoses[]; .code == "separate_cells")'; done
ask 0 status '.diagnoses[]'

echo '== One laptop on another channel'
rejoin 2 2437 fixed-freq 02:75:6b:61:69:00
rejoin 3 2412 fixed-freq 02:75:6b:61:69:00
eventually 'n3 is alone' holds 3 status '.neighbors == 0'
eventually 'n3 is told' is_told 3
ask 3 status '.diagnoses[]'

echo '== By name alone'
masks 1 2 4 8
for n in 2 3; do on $n iw wlan$n ibss leave && on $n iw wlan$n ibss join other 2437 fixed-freq; done
for n in 2 3; do eventually "n$n founds a cell alone" is_joined $n; done
masks 1 1 1 1
sleep 5
check 'their cells differ' test "$(cell 2)" != "$(cell 3)"
for n in 2 3; do eventually "n$n is told" is_told $n; done
ask 3 status '.diagnoses[]'
check 'n0, whose network has another name, is not' holds 0 status '.diagnoses == []'

echo '== The cure'
for n in 2 3; do rejoin $n 2437 fixed-freq 02:75:6b:61:69:00; done
one_mesh 0 1 2 3

# Each gets a bus, a supplicant and a NetworkManager of its own. A read-only /sys says that no udev runs.
echo '== nmcli on n2 and n3, beside iw on n0 and n1'
stop 2 3
masks 1 1 4 8
nm() { DBUS_SYSTEM_BUS_ADDRESS=unix:path=$PWD/bus$1/system_bus_socket nmcli "${@:2}"; }
is_ready() { nm "$1" -t device 2>/dev/null | grep -q "^wlan$1:wifi:disconnected"; }
mkdir -p /run/{dbus,NetworkManager}
for n in 2 3; do
    on $n iw wlan$n ibss leave
    ip -n n$n link set wlan$n down
    on $n iw wlan$n set type managed
    mkdir bus$n
    ip netns exec n$n bash -ec "
        mount --bind bus$n /run/dbus
        for place in /run/NetworkManager /var/lib/NetworkManager /etc/NetworkManager/system-connections; do
            mount -t tmpfs none \$place
        done
        mount -o remount,bind,ro /sys
        dbus-daemon --system --nopidfile --fork
        wpa_supplicant -u -B
        exec NetworkManager --debug" >nm$n.log 2>&1 &
done
for n in 2 3; do
    check "NetworkManager has wlan$n" within 90 is_ready $n || { tail -n 20 nm$n.log && give_up; }
    nm $n connection add type wifi con-name mesh ssid mesh mode adhoc \
        wifi.band bg wifi.channel 6 wifi.bssid 02:75:6b:61:69:00 \
        ipv4.method disabled ipv6.method link-local
    check "nmcli brings up n$n" nm $n connection up mesh || tail -n 20 nm$n.log
done
masks 1 1 1 1
start_keyed 2 3
one_mesh 0 1 2 3
finish
