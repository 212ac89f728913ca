"""Build the Dataset that a call returns, and read it again.

Building:
    schema       the table of all result variables, with their axes, types and units
    building     turns a method's plain arrays into the Dataset
    coordinates  copies the input's coordinates to it
    dates        turns positions on the time axis into labels, with the help of `holes`

Saving:
    lazy         spares a lazy result needless computations
    netcdf3      fits a result into the oldest NetCDF format
    durations    keeps numbers of days from reopening as timedeltas
    contents     records what xdms wrote, so that a user's additions can be told apart

Reading:
    reading      checks a result, and returns its maps, its changes and the names of its dates
    time_places  gives each time step a number, whatever its label
"""
