# shellcheck shell=bash
# The hosts, and the router on each. A host is a sleeping process that holds a network, a mount and
# a host-name namespace; what is known of it lies in $LAB/hosts/NAME.

source "${BASH_SOURCE[0]%/*}/medium.sh"

readonly underlay=192.168.77 overlay=10.157.0

# Runs inside a new host. With a /run of its own, ukai's commands find that host's daemon.
host_main() {
    local dir=$LAB/hosts/$1
    echo "$1" >/proc/sys/kernel/hostname
    mount --bind "$LAB" "$dir/run/lab"
    mount --rbind "$dir/run" /run
    printf '%s\n' 'link set lo up' "address add $underlay.$2/24 broadcast + dev eth0" \
        'link set eth0 up' | ip -batch -
    echo $$ >"$dir/holder"
    exec sleep infinity
}

make_hosts() {
    local host number
    printf '%s\n' "${host_names[@]}" >"$LAB/names"
    printf '%s\n' '127.0.0.1 localhost' '::1 localhost' >"$LAB/etc-hosts"
    printf "$LAB/hosts/%s/run/lab\n" "${host_names[@]}" | xargs mkdir -p
    for host in "${host_names[@]}"; do
        number=${host_number[$host]}
        echo "$number" >"$LAB/hosts/$host/number"
        echo "${host_flags[$host]-}" >"$LAB/hosts/$host/flags"
        printf '%s\n' "$overlay.$number $host" "$underlay.$number $host.radio" >>"$LAB/etc-hosts"
    done
    mount --bind "$LAB/etc-hosts" /etc/hosts
    for host in "${host_names[@]}"; do
        setsid -f ip netns exec "$host" unshare --uts bash -ec \
            "underlay=$underlay; $(declare -f host_main); host_main $host ${host_number[$host]}" \
            </dev/null >/dev/null
    done
    for host in "${host_names[@]}"; do
        [[ -s $LAB/hosts/$host/holder ]] || within 30 test -s "$LAB/hosts/$host/holder" ||
            die "host $host did not come up"
    done
}

# Sets `enter` to the words that run a command on a host.
entrance() {
    enter=(nsenter --target "$(<"$LAB/hosts/$1/holder")" --net --mount --uts --wd=.)
}

is_running() {
    [[ -s $LAB/hosts/$1/pid && ! -s $LAB/hosts/$1/exit ]]
}

# spawn HOST COMMAND...: starts the host's router, out of reach of the terminal's signals.
spawn() {
    local dir=$LAB/hosts/$1 enter
    ! is_running "$1" || die "$1 already runs a router; stop it first with: lab stop $1"
    entrance "$1"
    rm -f "$dir"/{pid,exit}
    # shellcheck disable=SC2016 # The inner shell expands these.
    setsid -f bash -c '"$@" & echo $! >"$0/pid"; wait $!; echo $? >"$0/exit"' \
        "$dir" env --default-signal STATE_DIRECTORY="${STATE_DIRECTORY:-$dir/state}" \
        "${enter[@]}" "${@:2}" </dev/null >>"$dir/log" 2>&1
}

# spawn_ukai HOST FLAG...: the lab's address and key apply unless the flags give their own.
spawn_ukai() {
    local host=$1 flags
    read -ra flags <"$LAB/hosts/$host/flags"
    flags+=("${@:2}")
    [[ " ${flags[*]}" == *' --address'* ]] ||
        flags+=(--address "$overlay.$(<"$LAB/hosts/$host/number")/16")
    if [[ " ${flags[*]}" != *' --'@(open|key-file)* && ! -e $LAB/hosts/$host/state/membership.json ]]; then
        if [[ -e $LAB/key ]]; then flags+=(--key-file "$LAB/key"); else flags+=(--open); fi
    fi
    spawn "$host" ukai up "${flags[@]}"
}

has_ended() {
    [[ -s $LAB/hosts/$1/exit ]]
}

answers_or_ended() {
    local enter
    entrance "$1"
    has_ended "$1" || "${enter[@]}" ukai status &>/dev/null
}

await_ukai() {
    if ! within 30 answers_or_ended "$1" || has_ended "$1"; then
        tail -n 5 "$LAB/hosts/$1/log" >&2
        die "ukai did not start on $1"
    fi
}

# stop_router HOST SIGNAL
stop_router() {
    is_running "$1" || die "$1 runs no router; start one with: lab start $1"
    kill -s "$2" "$(<"$LAB/hosts/$1/pid")"
    within 10 has_ended "$1" || die "the router on $1 still runs 10 s after SIG$2"
}
