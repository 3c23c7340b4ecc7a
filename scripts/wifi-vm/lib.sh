# shellcheck shell=bash
# What the guest's scripts share. Laptop N has the radio wlanN and the mesh address 10.157.0.(N+1).

set -u
failures=0
declare -A daemons

on() { nsenter --net="/run/netns/n$1" "${@:2}"; }
address() { echo "10.157.0.$(($1 + 1))"; }

# tell N COMMAND...: runs a command of ukai against laptop N's daemon.
tell() { ukai "${@:2}" --socket "/run/n$1.sock"; }

# ask N VIEW FILTER
ask() { tell "$1" "$2" --json | jq -c "$3"; }
holds() { [[ $(ask "$@" 2>/dev/null) == true ]]; }

# start N FLAG...: starts a daemon as root. It knows a radio by /sys, which nsenter would not remount.
start() {
    RUST_LOG=ukai=info,ukai::link=debug ip netns exec "n$1" \
        ukai up --socket "/run/n$1.sock" --state-dir "state$1" "${@:2}" >>"n$1.log" 2>&1 &
    daemons[$1]=$!
}

start_keyed() {
    local n
    [[ -e key ]] || (umask 077 && ukai keygen >key)
    for n; do start "$n" --key-file key --name "n$n" --address "$(address "$n")/16"; done
}

stop() {
    local n
    for n; do kill "${daemons[$n]}" && wait "${daemons[$n]}"; done
}

reaches() { on "$1" ping -nq -c 1 -W 1 "$(address "$2")" >/dev/null 2>&1; }

# A failure is counted, and the script goes on, because a boot is slow.
check() {
    if "${@:2}"; then
        echo "ok    $1"
    else
        echo "FAIL  $1"
        ((++failures))
        return 1
    fi
}

# expect WHAT VALUE OPERATOR BOUND, for numbers.
expect() { check "$1: $2 (wanted $3 $4)" is_true "($2 | numbers) $3 $4"; }
is_true() { [[ $(jq -n "$1") == true ]]; }

within() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || return 1
        sleep 0.3
    done
}

eventually() { check "$1" within 20 "${@:2}"; }
fails() { ! "$@"; }

finish() {
    ((failures == 0)) || tail -n 15 n?.log
    echo "$failures failed, in $SECONDS s"
    ((failures == 0))
}

give_up() {
    finish
    exit 1
}

# round_trip avg|max, from ping's output, in ms.
round_trip() { awk -F/ -v field="$([[ $1 == avg ]] && echo 5 || echo 6)" '/^rtt/ { print $field }'; }

# total COUNTER N...: the sum over these daemons.
total() {
    local n
    for n in "${@:2}"; do tell "$n" status --json; done | jq -s "map(.counters.$1) | add"
}

# The manual's command.
join_cell() {
    on "$1" iw "wlan$1" set type ibss && on "$1" ip link set "wlan$1" up &&
        on "$1" iw "wlan$1" ibss join mesh 2437 fixed-freq 02:75:6b:61:69:00
}

# scan_under_pings WHAT FROM SCANNER IW-ARGUMENT...: no link of either may end. Sets away_ms to the
# longest time without a reply.
scan_under_pings() {
    local what=$1 from=$2 scanner=$3 lost pings
    eventually "n$scanner answers" reaches "$from" "$scanner"
    lost=$(total links_lost "$from" "$scanner")
    nsenter --net="/run/netns/n$from" ping -nD -i 0.1 "$(address "$scanner")" >pings.txt 2>&1 &
    pings=$!
    sleep 2
    on "$scanner" iw "wlan$scanner" scan "${@:4}" >/dev/null
    check "$what: it ran" test $? = 0
    sleep 4
    kill $pings && wait $pings
    away_ms=$(awk -F'[][]' '/bytes from/ { if (last && $2 - last > most) most = $2 - last; last = $2 }
        END { printf "%d", most * 1000 }' pings.txt)
    expect "$what, with no reply for $away_ms ms: links lost" \
        "$(($(total links_lost "$from" "$scanner") - lost))" == 0
    check "$what: n$scanner answers afterwards" reaches "$from" "$scanner"
}
