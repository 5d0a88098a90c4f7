"""Reads and writes a software tap with finsy, and prints what it saw as JSON."""

import asyncio
import json
import sys

import finsy


async def cells(switch, *args, **kwargs):
    found = {}
    async for entry in switch.read(finsy.P4RegisterEntry(*args, **kwargs)):
        found.setdefault(entry.register_id, []).append([entry.index, entry.data])
    return found


async def main(address):
    async with finsy.Switch("tap", address, finsy.SwitchOptions(device_id=0)) as switch:
        taps = [
            entry async for entry in switch.read(finsy.P4TableEntry("ds_ingress_taps"))
        ]
        default = finsy.P4TableEntry("ds_ingress_taps", is_default_action=True)
        copy = finsy.P4TableEntry(
            "ds_egress_taps", match=finsy.P4TableMatch(port=9), action=taps[0].action
        )
        await switch.insert([copy])
        try:
            await switch.insert([copy])
            second_insert = "accepted"
        except finsy.P4ClientError as error:
            second_insert = error.details[0].canonical_code.name
        seen = {
            "primary": switch.is_primary,
            "taps": [[entry.match["port"], entry.action.args["run"]] for entry in taps],
            "default": [entry.action.name async for entry in switch.read(default)],
            "second_insert": second_insert,
            "all": await cells(switch),
            "totals": await cells(switch, "ds_totals"),
            "one": await cells(switch, "ds_totals", index=4),
        }
        json.dump(seen, sys.stdout)


asyncio.run(main(sys.argv[1]))
