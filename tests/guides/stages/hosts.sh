# Two fresh hosts that talk to each other. The reader's folder is on web.
. "$STAGES/network.sh"
ln -s home "$STAGE/web"
host web 1
host db 2
on web 'exec ping -q -i 0.01 10.2.0.2' >/dev/null &

# It copies to a place such as `db:`.
stand_in scp <<'END'
target=${*: -1}
cp "${@:1:$#-1}" "$STAGE/${target%:}"
END

# It runs the unit's command with the unit's capabilities, and waits until that serves.
stand_in systemctl <<'END'
[ "$1 $2" = "enable --now" ]
unit=$(sed -z 's/\\\n//g' "/etc/systemd/system/${*: -1}.service")
value() { sed -n "s/^$1=//p" <<<"$unit"; }
export "$(value Environment)" CREDENTIALS_DIRECTORY=/etc/dropsketch
kept=$(value CapabilityBoundingSet | sed 's/ *CAP_/,+/g' | tr A-Z a-z)
setpriv --bounding-set="-all$kept" bash -fc "exec $(value ExecStart)" >journal 2>&1 &
until grep -qs serving journal; do
    kill -0 $! || { cat journal; exit 1; }
    sleep 0.05
done
grep -q 'counting in the kernel' journal || { cat journal; exit 1; }
END
