"""Run by pvpython: writes the points and arrays that ParaView reads from a sidecar, at each time, as JSON."""

import json
import sys

from paraview import simple

sidecar, output = sys.argv[1:]
reader, frames = simple.Xdmf3ReaderS(FileName=[sidecar]), []
for t in reader.GetProperty("TimestepValues"):
    reader.UpdatePipeline(t)
    # `servermanager.Fetch` garbles the coordinates of a rectilinear grid.
    grid = reader.GetClientSideObject().GetOutputDataObject(0)
    points, data = range(grid.GetNumberOfPoints()), grid.GetPointData()
    arrays = [data.GetArray(at) for at in range(data.GetNumberOfArrays())]
    values = {
        array.GetName(): (
            array.GetDataTypeSize(),
            [array.GetValue(at) for at in range(array.GetNumberOfValues())],
        )
        for array in arrays
    }
    frames.append((t, [grid.GetPoint(at) for at in points], values))
with open(output, "w") as file:
    json.dump(frames, file)
